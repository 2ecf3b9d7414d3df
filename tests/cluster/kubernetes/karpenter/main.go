// Command karpenter is Karpenter with its kwok provider, on a clock that suits compressed time.
//
// Karpenter waits 15 seconds before each consolidation, and does one at a time in the whole cluster. No flag shortens
// that wait, so SPEED_UP divides it. With SPEED_UP=1 nothing differs from the provider's own command.
package main

import (
	"log"
	"os"
	"strconv"
	"time"

	"k8s.io/utils/clock"
	kwok "sigs.k8s.io/karpenter/kwok/cloudprovider"
	"sigs.k8s.io/karpenter/pkg/cloudprovider/overlay"
	"sigs.k8s.io/karpenter/pkg/controllers"
	"sigs.k8s.io/karpenter/pkg/controllers/state"
	"sigs.k8s.io/karpenter/pkg/operator"
)

// fastClock tells the real time. Karpenter calls After only for the wait before a consolidation.
type fastClock struct {
	clock.RealClock
	speedUp int
}

func (c fastClock) After(wait time.Duration) <-chan time.Time {
	return time.After(wait / time.Duration(c.speedUp))
}

func main() {
	speedUp, err := strconv.Atoi(os.Getenv("SPEED_UP"))
	if err != nil || speedUp < 1 {
		log.Fatal("SPEED_UP must be a whole number, 1 or more")
	}
	fast := fastClock{speedUp: speedUp}

	ctx, karpenter := operator.NewOperator()
	sizes, err := kwok.ConstructInstanceTypes(ctx)
	if err != nil {
		log.Fatal(err)
	}
	client, store := karpenter.GetClient(), karpenter.InstanceTypeStore
	cloud := kwok.NewCloudProvider(ctx, client, sizes)
	overlaid := overlay.Decorate(cloud, client, store)
	nodes := state.NewCluster(fast, client, overlaid)
	all := controllers.NewControllers(ctx, karpenter.Manager, fast, client, karpenter.EventRecorder, overlaid, cloud, nodes, store)
	karpenter.WithControllers(ctx, all...).Start(ctx)
}
