package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

func (c *cluster) startKarpenter() error {
	sizes, err := json.Marshal([]object{gpuSize(0), gpuSize(1), gpuSize(2), gpuSize(4), smallSize(1), smallSize(2)})
	if err != nil {
		return err
	}
	if err := os.WriteFile(c.path("node-sizes.json"), sizes, 0o600); err != nil {
		return err
	}
	// The part is a link, which kubectl takes for a folder only with the slash.
	if err := c.installCRDs("", filepath.Join(c.bin, "karpenter-crds")+"/"); err != nil {
		return err
	}
	// Below these floors, the pods of one scale-out would be split over many batches.
	longestBatch := max(time.Second, c.sped(10*time.Second))
	idleBatch := max(200*time.Millisecond, c.sped(time.Second))
	return c.keepIsolated("karpenter", doors{}, []string{fmt.Sprint("SPEED_UP=", c.options.speedUp)},
		"--disable-leader-election=true", "--disable-cluster-state-observability=true",
		"--feature-gates", "CapacityBuffer=true", "--instance-types-file-path", c.path("node-sizes.json"),
		"--batch-max-duration", longestBatch.String(), "--batch-idle-duration", idleBatch.String())
}

// gpuSize is the instance type gpus-N. After the provider's reserve of 100m and 10Mi, pods get 4 cores and 16Gi.
func gpuSize(gpus int) object {
	resources := object{"cpu": "4100m", "memory": "16394Mi"}
	if gpus > 0 {
		resources["nvidia.com/gpu"] = gpus
	}
	return nodeSize(fmt.Sprint("gpus-", gpus), float64(1+gpus), resources)
}

// smallSize is the instance type cores-N, whose cores cost less than those of gpus-0.
func smallSize(cores int) object {
	resources := object{"cpu": fmt.Sprint(cores, "100m"), "memory": "16394Mi"}
	return nodeSize(fmt.Sprint("cores-", cores), 0.2*float64(cores), resources)
}

func nodeSize(name string, price float64, resources object) object {
	offering := object{"price": price, "requirements": []object{
		{"key": "karpenter.sh/capacity-type", "operator": "In", "values": []string{"on-demand"}},
		{"key": "topology.kubernetes.io/zone", "operator": "In", "values": []string{"local"}},
	}}
	return object{"name": name, "architecture": "amd64", "operatingSystems": []string{"linux"},
		"resources": resources, "offerings": []object{offering}}
}
