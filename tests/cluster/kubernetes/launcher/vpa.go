package main

import (
	"path/filepath"
	"time"
)

// startVPA runs the Vertical Pod Autoscaler's three programs, with their times scaled to a day of this length.
func (c *cluster) startVPA(day time.Duration) error {
	var webhookPort string
	if err := freePorts(&webhookPort); err != nil {
		return err
	}
	if err := c.installCRDs("", filepath.Join(c.bin, "vpa-crds", "vpa-v1-crd-gen.yaml")); err != nil {
		return err
	}
	shared := []string{"--kubeconfig", c.path("kubeconfig"), "--address", "127.0.0.1:0", "--kube-api-qps", "500", "--kube-api-burst", "1000"}
	// Both would look once a minute, and no sample is newer than a second.
	interval := max(time.Second, day/(24*60)).String()
	c.keep("vpa-recommender", append([]string{"--recommender-interval", interval, "--checkpoints-timeout", "1ms",
		"--cpu-histogram-decay-half-life", day.String(), "--confidence-interval-cpu", day.String()}, shared...)...)
	// By default it would leave single pods alone.
	c.keep("vpa-updater", append([]string{"--updater-interval", interval, "--min-replicas", "1",
		"--in-recommendation-bounds-eviction-lifetime-threshold", (day / 2).String()}, shared...)...)
	return c.keepIsolated("vpa-admission-controller", doors{offered: webhookPort}, nil, append([]string{
		"--port", webhookPort, "--register-by-url", "--webhook-address", "https://127.0.0.1", "--webhook-port", webhookPort,
		"--client-ca-file", c.path("ca.crt"), "--tls-cert-file", c.path("tls.crt"), "--tls-private-key", c.path("tls.key"),
	}, shared...)...)
}
