package main

import (
	"context"
	"errors"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
)

// A Node's provider id is this, and then its Host's NAMESPACE/NAME.
const providerPrefix = "host://"

// boot gives a Host a 4-core Node labelled pool=NAMESPACE, once its start-up time has passed.
func (c *cloud) boot(ctx context.Context, host *unstructured.Unstructured) error {
	id := host.GetUID()
	if _, seen := c.launched[id]; !seen {
		c.launched[id] = time.Now()
	}
	if c.booted[id] || time.Since(c.launched[id]) < c.startupTime(host) {
		return nil
	}
	node := nodeOf(host)
	if pool := c.poolOf(host); pool != nil && annotated(pool, brokenImage) {
		node.Annotations = map[string]string{"test.foresail.dev/off": "yes"}
	}
	provisioned := object{
		"spec":   object{"providerID": node.Spec.ProviderID},
		"status": object{"initialization": object{"provisioned": true}},
	}
	if err := c.patch(ctx, hostResource, host, provisioned); err != nil {
		return except(apierrors.IsNotFound, err)
	}
	_, err := c.client.CoreV1().Nodes().Create(ctx, node, metav1.CreateOptions{})
	err = except(apierrors.IsAlreadyExists, err)
	c.booted[id] = err == nil
	return err
}

// poolOf returns nil if the Host's MachineDeployment or MachineSet is gone.
func (c *cloud) poolOf(host *unstructured.Unstructured) *unstructured.Unstructured {
	if pool := c.find(machineDeployments, host.GetNamespace(), host.GetLabels()[deploymentLabel]); pool != nil {
		return pool
	}
	return c.find(machineSets, host.GetNamespace(), host.GetLabels()[setLabel])
}

func (c *cloud) startupTime(host *unstructured.Unstructured) time.Duration {
	pool := c.poolOf(host)
	if pool == nil {
		return 0
	}
	startup, _ := time.ParseDuration(pool.GetAnnotations()[startupAnnotation])
	return startup
}

func nodeOf(host *unstructured.Unstructured) *corev1.Node {
	name, namespace := host.GetName(), host.GetNamespace()
	size := corev1.ResourceList{"cpu": resource.MustParse("4"), "memory": resource.MustParse("16Gi"), "pods": resource.MustParse("110")}
	return &corev1.Node{
		ObjectMeta: metav1.ObjectMeta{Name: name, Labels: map[string]string{"pool": namespace, corev1.LabelHostname: name}},
		Spec: corev1.NodeSpec{
			ProviderID: providerPrefix + namespace + "/" + name,
			// Keeps the pods of other tests away.
			Taints: []corev1.Taint{{Key: "pool", Value: namespace, Effect: corev1.TaintEffectNoSchedule}},
		},
		Status: corev1.NodeStatus{Capacity: size, Allocatable: size},
	}
}

// removeStrayNodes is for a Node that registered as its Machine was being deleted, which Cluster API never saw.
func (c *cloud) removeStrayNodes(ctx context.Context) error {
	nodes, err := c.nodes.List(labels.Everything())
	for _, node := range nodes {
		host, ours := strings.CutPrefix(node.Spec.ProviderID, providerPrefix)
		namespace, name, _ := strings.Cut(host, "/")
		if ours && c.find(hostResource, namespace, name) == nil && c.find(machineResource, namespace, name) == nil {
			deleted := c.client.CoreV1().Nodes().Delete(ctx, node.Name, metav1.DeleteOptions{})
			err = errors.Join(err, except(apierrors.IsNotFound, deleted))
		}
	}
	return err
}
