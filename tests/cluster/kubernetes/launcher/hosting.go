package main

import (
	"context"
	"errors"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// hostCluster makes what a MachineDeployment or MachineSet refers to, unless it exists: a HostTemplate, and a Cluster
// whose control plane is this one.
func (c *cloud) hostCluster(ctx context.Context, pool *unstructured.Unstructured) error {
	if c.hosted[pool.GetUID()] {
		return nil
	}
	namespace, name := pool.GetNamespace(), text(pool, "spec", "clusterName")
	create := func(kind schema.GroupVersionKind, name string, fields object) error {
		item := &unstructured.Unstructured{Object: fields}
		item.SetGroupVersionKind(kind)
		item.SetName(name)
		plural := kind.GroupVersion().WithResource(strings.ToLower(kind.Kind) + "s")
		_, err := c.objects.Resource(plural).Namespace(namespace).Create(ctx, item, metav1.CreateOptions{})
		return except(apierrors.IsAlreadyExists, err)
	}

	_, err := c.client.CoreV1().Secrets(namespace).Create(ctx, &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{Name: name + "-kubeconfig", Labels: map[string]string{"cluster.x-k8s.io/cluster-name": name}},
		Data:       map[string][]byte{"value": c.kubeconfig},
	}, metav1.CreateOptions{})
	template := text(pool, "spec", "template", "spec", "infrastructureRef", "name")
	// Cluster API drains and deletes Nodes only if the control plane has Machines, or says that it needs none.
	running := object{"initialization": object{"controlPlaneInitialized": true}, "externalManagedControlPlane": true}
	controlPlane := object{"apiGroup": cloudAPI.Group, "kind": "HostedControlPlane", "name": name}
	err = errors.Join(except(apierrors.IsAlreadyExists, err),
		create(cloudAPI.WithKind("HostTemplate"), template, object{"spec": object{"template": object{"spec": object{}}}}),
		create(cloudAPI.WithKind("HostedControlPlane"), name, object{"status": running}),
		create(clusterAPI.WithKind("Cluster"), name, object{"spec": object{"controlPlaneRef": controlPlane}}))
	c.hosted[pool.GetUID()] = err == nil
	return err
}
