package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// These exist only inside the node's network namespace.
const (
	nodeAddress       = "10.244.0.1"
	podRange          = "10.244.0.0/16"
	serviceRange      = "10.96.0.0/16"
	apiServiceAddress = "10.96.0.1"
)

//go:embed containerd.toml kubelet.yaml pods.conflist
var nodeConfigs embed.FS

// runInsideWalls needs no clean-up: all that it starts ends with its namespaces.
func runInsideWalls(ctx context.Context, opts options) error {
	if os.Getppid() != 1 || os.Getenv("NODE_ADDRESS") == "" {
		return errors.New("only the launcher itself may run `walled`")
	}
	c, err := newCluster(ctx, opts)
	if err != nil {
		return err
	}
	c.walled = true
	if err := c.startWithNode(); err != nil {
		return err
	}
	fmt.Println(c.path("kubeconfig"))
	<-ctx.Done()
	return nil
}

func (c *cluster) startWithNode() (err error) {
	if c.apiPort, err = relayAPI(); err != nil {
		return err
	}
	c.etcdPort, c.peerPort, c.usagePort = "2379", "2380", "4443"
	if err := c.writeNodeConfigs(); err != nil {
		return err
	}
	c.keep("containerd", "--config", c.path("containerd.toml"))
	err = c.startControlPlane("--bind-address", "0.0.0.0", "--advertise-address", nodeAddress,
		"--service-cluster-ip-range", serviceRange, "--kubelet-preferred-address-types", "InternalIP",
		"--kubelet-client-certificate", c.path("tls.crt"), "--kubelet-client-key", c.path("tls.key"))
	if err != nil {
		return err
	}
	for _, image := range []string{"pause-image", "web-image"} {
		if err := c.untilDone("", "ctr", "images", "import", filepath.Join(c.bin, image)); err != nil {
			return err
		}
	}
	c.startNodeAgents()
	c.startMetricsServer(max(10*time.Second, c.sped(15*time.Second)))
	if err := c.registerMetricsAPI(); err != nil {
		return err
	}
	if err := c.kubectlUntilDone("", "wait", "node/real", "--for=condition=Ready"); err != nil {
		return err
	}
	return c.kubectlUntilDone("", "get", "serviceaccount", "default")
}

func (c *cluster) startNodeAgents() {
	shared := []string{"--kubeconfig", c.path("kubeconfig"), "--hostname-override", "real"}
	// Reading every cgroup more often than this would take much of a core.
	housekeeping := max(3*time.Second, c.sped(10*time.Second))
	c.keep("kubelet", append([]string{"--config", c.path("kubelet.yaml"), "--node-ip", nodeAddress,
		"--housekeeping-interval", housekeeping.String()}, shared...)...)
	// Each zero leaves a setting of the machine as it is.
	c.keep("kube-proxy", append([]string{"--proxy-mode", "nftables", "--cluster-cidr", podRange,
		"--conntrack-max-per-core", "0", "--conntrack-tcp-timeout-established", "0",
		"--conntrack-tcp-timeout-close-wait", "0", "--oom-score-adj", "0"}, shared...)...)
}

func (c *cluster) writeNodeConfigs() error {
	folders := []string{filepath.Join(c.bin, "container-runtime/usr/lib/cni"), "/usr/lib/cni", "/usr/libexec/cni", "/opt/cni/bin"}
	found := slices.IndexFunc(folders, func(folder string) bool { return exists(filepath.Join(folder, "bridge")) })
	if found < 0 {
		return fmt.Errorf("the CNI plugins are in none of %v", folders)
	}
	values := map[string]string{"DIR": c.dir, "CNI_PLUGINS": folders[found], "POD_RANGE": podRange, "NODE_ADDRESS": nodeAddress}

	err := os.Mkdir(c.path("cni"), 0o700)
	for _, name := range []string{"containerd.toml", "kubelet.yaml", "cni/pods.conflist"} {
		template, readErr := nodeConfigs.ReadFile(filepath.Base(name))
		config := os.Expand(string(template), func(key string) string { return values[key] })
		err = errors.Join(err, readErr, os.WriteFile(c.path(name), []byte(config), 0o600))
	}
	return err
}
