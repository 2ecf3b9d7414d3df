// Command cluster-api runs Cluster API's controllers and webhooks for Clusters, MachineDeployments, MachineSets and
// Machines. Its own command would serve the webhooks on every interface, and has no flag for the address.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"time"

	apiextensions "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/klog/v2"
	"sigs.k8s.io/cluster-api/api/core/v1beta1"
	"sigs.k8s.io/cluster-api/api/core/v1beta2"
	"sigs.k8s.io/cluster-api/controllers/clustercache"
	"sigs.k8s.io/cluster-api/core/reconcilers/cluster"
	"sigs.k8s.io/cluster-api/core/reconcilers/machine"
	"sigs.k8s.io/cluster-api/core/reconcilers/machinedeployment"
	"sigs.k8s.io/cluster-api/core/reconcilers/machineset"
	"sigs.k8s.io/cluster-api/core/setup"
	"sigs.k8s.io/cluster-api/core/webhooks/admission"
	"sigs.k8s.io/cluster-api/feature"
	"sigs.k8s.io/cluster-api/util/index"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/webhook"
)

const (
	name = "cluster-api"
	// The limit of one pass a second for each object is too slow for compressed time.
	gates = "ReconcilerRateLimiting=false,MachinePool=false"
)

func main() {
	port := flag.Int("webhook-port", 0, "the port on loopback for the webhooks")
	certificates := flag.String("webhook-cert-dir", "", "the folder that holds tls.crt and tls.key")
	flag.Parse()
	ctrl.SetLogger(klog.Background())
	if err := run(ctrl.SetupSignalHandler(), webhook.Options{Host: "127.0.0.1", Port: *port, CertDir: *certificates}); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, webhooks webhook.Options) error {
	kinds := scheme.Scheme
	err := errors.Join(feature.MutableGates.Set(gates),
		apiextensions.AddToScheme(kinds), v1beta1.AddToScheme(kinds), v1beta2.AddToScheme(kinds))
	if err != nil {
		return err
	}
	manager, err := ctrl.NewManager(ctrl.GetConfigOrDie(), ctrl.Options{
		Scheme:        kinds,
		Cache:         setup.ManagerCacheOptions(kinds, name, "", 10*time.Minute),
		Client:        setup.ManagerClientOptions(),
		Metrics:       metrics.Options{BindAddress: "0"},
		WebhookServer: webhook.NewServer(webhooks),
	})
	if err != nil {
		return err
	}
	if err := index.AddDefaultIndexes(ctx, manager); err != nil {
		return err
	}
	if err := register(ctx, manager); err != nil {
		return err
	}
	return manager.Start(ctx)
}

func register(ctx context.Context, manager ctrl.Manager) error {
	client, reader := manager.GetClient(), manager.GetAPIReader()
	workers := controller.Options{MaxConcurrentReconciles: 10}
	workloads, err := clustercache.SetupWithManager(ctx, manager, clustercache.Options{
		SecretClient: reader,
		Cache:        setup.ClusterCacheCacheOptions(),
		Client:       setup.ClusterCacheClientOptions(name, 500, 1000),
	}, workers)
	if err != nil {
		return err
	}

	clusters := &cluster.Reconciler{Client: client, APIReader: reader, ClusterCache: workloads, RemoteConnectionGracePeriod: 50 * time.Second}
	deployments := &machinedeployment.Reconciler{Client: client, APIReader: reader}
	sets := &machineset.Reconciler{Client: client, APIReader: reader, ClusterCache: workloads}
	machines := &machine.Reconciler{Client: client, APIReader: reader, ClusterCache: workloads, RemoteConditionsGracePeriod: 5 * time.Minute}
	return errors.Join(
		clusters.SetupWithManager(ctx, manager, workers),
		deployments.SetupWithManager(ctx, manager, workers),
		sets.SetupWithManager(ctx, manager, workers),
		machines.SetupWithManager(ctx, manager, workers),
		(&admission.Cluster{Client: client, ClusterCacheReader: workloads}).SetupWebhookWithManager(manager),
		(&admission.MachineDeployment{}).SetupWebhookWithManager(manager),
		(&admission.MachineSet{}).SetupWebhookWithManager(manager),
		(&admission.Machine{}).SetupWebhookWithManager(manager),
	)
}
