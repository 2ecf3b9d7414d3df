package main

import (
	"context"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
)

const pausedAnnotation = "cluster.x-k8s.io/paused"

// removeWrongMachine is a fault: someone deletes an unmarked Machine just as the count is lowered, so that the marked
// one stays. To win that race every time, it keeps the MachineSet paused whenever that has nothing to do.
func (c *cloud) removeWrongMachine(ctx context.Context, pool *unstructured.Unstructured) error {
	sets, machines := c.members(machineSets, pool), c.members(machineResource, pool)
	if len(sets) != 1 {
		return nil
	}
	set, wanted := sets[0], count(sets[0], "spec", "replicas")
	if len(machines) > wanted {
		return c.deleteUnmarked(ctx, machines)
	}
	idle := count(set, "status", "replicas") == wanted && count(set, "status", "readyReplicas") == wanted
	if idle == annotated(set, pausedAnnotation) {
		return nil
	}
	var paused any
	if idle {
		paused = "true"
	}
	return c.patch(ctx, machineSets, set, object{"metadata": object{"annotations": object{pausedAnnotation: paused}}})
}

// deleteUnmarked takes the first by name, so that a pass on a stale list takes no second one.
func (c *cloud) deleteUnmarked(ctx context.Context, machines []*unstructured.Unstructured) error {
	var names []string
	for _, machine := range machines {
		if machine.GetDeletionTimestamp() != nil {
			return nil
		}
		if !annotated(machine, deleteMark) {
			names = append(names, machine.GetName())
		}
	}
	if len(names) == 0 {
		return nil
	}
	api := c.objects.Resource(machineResource).Namespace(machines[0].GetNamespace())
	return except(apierrors.IsNotFound, api.Delete(ctx, slices.Min(names), metav1.DeleteOptions{}))
}
