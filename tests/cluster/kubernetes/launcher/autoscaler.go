package main

import (
	"context"
	"math"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
)

// autoscale stands in for Cluster Autoscaler: it adds nodes for the namespace's unschedulable pods, and otherwise
// removes one empty node. It waits while a Machine is coming or going.
func (c *cloud) autoscale(ctx context.Context, pool *unstructured.Unstructured) error {
	machines := c.members(machineResource, pool)
	if len(machines) != count(pool, "spec", "replicas") || slices.ContainsFunc(machines, changing) {
		return nil
	}
	pods, err := c.pods.Pods(pool.GetNamespace()).List(labels.Everything())
	if err != nil {
		return err
	}
	used, waiting := map[string]bool{}, false
	var cores float64
	for _, pod := range pods {
		if pod.Spec.NodeSelector["pool"] == pool.GetNamespace() || pod.Spec.Affinity != nil {
			used[pod.Spec.NodeName] = true
			waiting = waiting || unschedulable(pod)
			cores += pod.Spec.Containers[0].Resources.Requests.Cpu().AsApproximateFloat64()
		}
	}
	resize := func(replicas int) error {
		return c.patch(ctx, machineDeployments, pool, object{"spec": object{"replicas": replicas}})
	}
	if needed := int(math.Ceil(cores / 4)); waiting && needed > len(machines) {
		return resize(needed)
	}
	// In a steady order, a pass on a stale list marks the same Machine again.
	slices.SortFunc(machines, func(a, b *unstructured.Unstructured) int { return strings.Compare(a.GetName(), b.GetName()) })
	for _, machine := range machines {
		if !used[""] && !used[machine.GetName()] && len(machines) > 1 {
			if err := c.patch(ctx, machineResource, machine, object{"metadata": object{"annotations": object{deleteMark: "yes"}}}); err != nil {
				return err
			}
			return resize(len(machines) - 1)
		}
	}
	return nil
}

func changing(machine *unstructured.Unstructured) bool {
	return machine.GetDeletionTimestamp() != nil || text(machine, "status", "nodeRef", "name") == ""
}

func unschedulable(pod *corev1.Pod) bool {
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodScheduled {
			return condition.Reason == corev1.PodReasonUnschedulable
		}
	}
	return false
}
