package main

import (
	"context"
	_ "embed"
	"errors"
	"log"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/json"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/dynamicinformer"
	"k8s.io/client-go/kubernetes"
	listers "k8s.io/client-go/listers/core/v1"
	"k8s.io/client-go/tools/cache"
)

const (
	deploymentLabel = "cluster.x-k8s.io/deployment-name"
	setLabel        = "cluster.x-k8s.io/set-name"
	deleteMark      = "cluster.x-k8s.io/delete-machine"
	// Annotations on a MachineDeployment that steer the stand-ins.
	startupAnnotation    = "test.foresail.dev/startup"
	brokenImage          = "test.foresail.dev/broken-image"
	ignoreMarks          = "test.foresail.dev/ignore-marks"
	autoscaledAnnotation = "test.foresail.dev/autoscaled"
)

//go:embed cloud-kinds.yaml
var cloudKinds string

var (
	clusterAPI         = schema.GroupVersion{Group: "cluster.x-k8s.io", Version: "v1beta2"}
	machineDeployments = clusterAPI.WithResource("machinedeployments")
	machineSets        = clusterAPI.WithResource("machinesets")
	machineResource    = clusterAPI.WithResource("machines")
	cloudAPI           = schema.GroupVersion{Group: "test.foresail.dev", Version: "v1"}
	hostResource       = cloudAPI.WithResource("hosts")
)

// cloud stands in for an infrastructure provider, whose machines are Hosts, and for Cluster Autoscaler.
type cloud struct {
	client     kubernetes.Interface
	objects    dynamic.Interface
	pods       listers.PodLister
	nodes      listers.NodeLister
	kubeconfig []byte
	watched    map[schema.GroupVersionResource]cache.Store
	// hosted has the pools whose Cluster has been made.
	hosted map[types.UID]bool
	// launched has the time at which each Host was first seen, and booted those whose Node has been made.
	launched map[types.UID]time.Time
	booted   map[types.UID]bool
}

func (c *cloud) run(ctx context.Context) {
	c.hosted, c.launched, c.booted = map[types.UID]bool{}, map[types.UID]time.Time{}, map[types.UID]bool{}
	c.watched = map[schema.GroupVersionResource]cache.Store{}
	for _, kind := range []schema.GroupVersionResource{machineDeployments, machineSets, machineResource, hostResource} {
		informer := dynamicinformer.NewFilteredDynamicInformer(c.objects, kind, "", 0, cache.Indexers{}, nil).Informer()
		c.watched[kind] = informer.GetStore()
		go informer.RunWithContext(ctx)
	}
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		if err := c.step(ctx); err != nil && ctx.Err() == nil && !apierrors.IsForbidden(err) {
			log.Printf("cloud: %v", err)
		}
	}, 100*time.Millisecond)
}

func (c *cloud) step(ctx context.Context) (err error) {
	for _, pool := range c.all(machineDeployments) {
		err = errors.Join(err, c.hostCluster(ctx, pool))
		if annotated(pool, autoscaledAnnotation) {
			err = errors.Join(err, c.autoscale(ctx, pool))
		}
		if annotated(pool, ignoreMarks) {
			err = errors.Join(err, c.removeWrongMachine(ctx, pool))
		}
	}
	for _, set := range c.all(machineSets) {
		err = errors.Join(err, c.hostCluster(ctx, set))
	}
	for _, host := range c.all(hostResource) {
		err = errors.Join(err, c.boot(ctx, host))
	}
	return errors.Join(err, c.removeStrayNodes(ctx))
}

func (c *cloud) all(kind schema.GroupVersionResource) (found []*unstructured.Unstructured) {
	for _, item := range c.watched[kind].List() {
		found = append(found, item.(*unstructured.Unstructured))
	}
	return found
}

// find returns nil if there is no such object.
func (c *cloud) find(kind schema.GroupVersionResource, namespace, name string) *unstructured.Unstructured {
	item, _, _ := c.watched[kind].GetByKey(namespace + "/" + name)
	found, _ := item.(*unstructured.Unstructured)
	return found
}

// members are the objects of a kind that belong to a MachineDeployment.
func (c *cloud) members(kind schema.GroupVersionResource, pool *unstructured.Unstructured) (found []*unstructured.Unstructured) {
	for _, item := range c.all(kind) {
		if item.GetNamespace() == pool.GetNamespace() && item.GetLabels()[deploymentLabel] == pool.GetName() {
			found = append(found, item)
		}
	}
	return found
}

func (c *cloud) patch(ctx context.Context, kind schema.GroupVersionResource, target *unstructured.Unstructured, change object) error {
	body, err := json.Marshal(change)
	if err != nil {
		return err
	}
	_, err = c.objects.Resource(kind).Namespace(target.GetNamespace()).
		Patch(ctx, target.GetName(), types.MergePatchType, body, metav1.PatchOptions{})
	return err
}

func annotated(item *unstructured.Unstructured, key string) bool {
	_, found := item.GetAnnotations()[key]
	return found
}

func count(item *unstructured.Unstructured, path ...string) int {
	number, _, _ := unstructured.NestedInt64(item.Object, path...)
	return int(number)
}

func text(item *unstructured.Unstructured, path ...string) string {
	found, _, _ := unstructured.NestedString(item.Object, path...)
	return found
}

// except passes on any error but the expected one.
func except(expected func(error) bool, err error) error {
	if expected(err) {
		return nil
	}
	return err
}
