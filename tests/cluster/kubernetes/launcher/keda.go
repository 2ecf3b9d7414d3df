package main

import (
	"os/exec"
	"path/filepath"
)

// startKEDA leaves out its admission webhooks. The operator stays outside, where it can reach a test's triggers.
func (c *cluster) startKEDA() error {
	var grpcPort, adapterPort string
	if err := freePorts(&grpcPort, &adapterPort); err != nil {
		return err
	}
	if err := c.installCRDs("", filepath.Join(c.bin, "keda-crds")+"/"); err != nil {
		return err
	}
	kubeconfig, grpc := c.path("kubeconfig"), "127.0.0.1:"+grpcPort
	environment := []string{"WATCH_NAMESPACE=", "KEDA_CLUSTER_OBJECT_NAMESPACE=kube-system", "POD_NAMESPACE=kube-system"}
	c.keepCommand("keda-operator", func() *exec.Cmd {
		command := bound(c.ctx, c.program("keda-operator"), []string{"--cert-dir", c.dir, "--metrics-bind-address", "0",
			"--health-probe-bind-address", "0", "--metrics-service-bind-address", grpc})
		command.Env = append([]string{"KUBECONFIG=" + kubeconfig}, environment...)
		return command
	})
	err := c.keepIsolated("keda-adapter", doors{offered: adapterPort, reached: grpcPort}, environment,
		"--secure-port", adapterPort, "--metrics-service-address", grpc, "--cert-dir", c.dir,
		"--tls-cert-file", c.path("tls.crt"), "--tls-private-key-file", c.path("tls.key"),
		"--lister-kubeconfig", kubeconfig, "--authentication-kubeconfig", kubeconfig, "--authorization-kubeconfig", kubeconfig)
	if err != nil {
		return err
	}
	return c.registerAPI("external.metrics.k8s.io", adapterPort, "")
}
