package main

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/kubernetes"
	listers "k8s.io/client-go/listers/core/v1"
	"k8s.io/client-go/tools/clientcmd"
)

var (
	//go:embed kwok.yaml
	kwokConfig []byte
	//go:embed metrics-api.yaml
	metricsAPI string
)

type cluster struct {
	supervisor
	options                                                       options
	etcdPort, peerPort, apiPort, kwokPort, usagePort, webhookPort string
	// Whether isolated parts can reach the API server yet.
	hasAPISocket bool
}

func newCluster(ctx context.Context, opts options) (*cluster, error) {
	self, err := ownPath()
	return &cluster{supervisor: supervisor{ctx: ctx, bin: filepath.Dir(self), dir: opts.dir}, options: opts}, err
}

func run(ctx context.Context, opts options, args []string) error {
	if opts.node {
		return runNode(ctx, opts.dir, args)
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	c, err := newCluster(ctx, opts)
	if err != nil {
		return err
	}
	lock, err := claim(opts.dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	if err = c.startWithKwok(); err == nil {
		fmt.Println(c.path("kubeconfig"))
		<-ctx.Done()
	}
	interrupted := ctx.Err() != nil
	stop()
	c.running.Wait()
	if !interrupted {
		return fmt.Errorf("%w; the logs are in %s", err, opts.dir)
	}
	return os.RemoveAll(opts.dir)
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

// sped is one of the usual timings under --speed-up.
func (c *cluster) sped(usual time.Duration) time.Duration {
	return usual / time.Duration(c.options.speedUp)
}

func (c *cluster) startWithKwok() error {
	if err := freePorts(&c.etcdPort, &c.peerPort, &c.apiPort, &c.kwokPort, &c.usagePort, &c.webhookPort); err != nil {
		return err
	}
	if err := os.WriteFile(c.path("kwok.yaml"), kwokConfig, 0o600); err != nil {
		return err
	}
	err := c.startControlPlane("--bind-address", "127.0.0.1", "--advertise-address", "127.0.0.1",
		"--endpoint-reconciler-type", "none", "--service-cluster-ip-range", "127.1.0.0/16")
	if err != nil {
		return err
	}
	c.startKwok()
	startNodeSource := c.startClusterAPI
	if c.options.karpenter {
		startNodeSource = c.startKarpenter
	}
	if err := startNodeSource(); err != nil {
		return err
	}
	if err := c.startStandIns(); err != nil {
		return err
	}
	if c.options.keda {
		if err := c.startKEDA(); err != nil {
			return err
		}
	}
	if c.options.vpaDay > 0 {
		if err := c.startVPA(c.options.vpaDay); err != nil {
			return err
		}
	}
	return c.kubectlUntilDone("", "get", "serviceaccount", "default")
}

// installCRDs reads a file or a folder, or input if the source is "-", and waits until the kinds are served.
func (c *cluster) installCRDs(input, source string) error {
	if err := c.kubectlUntilDone(input, "apply", "--server-side", "--validate=false", "-f", source); err != nil {
		return err
	}
	return c.kubectlUntilDone("", "wait", "crd", "--all", "--for=condition=Established")
}

// networkFlags are the API server's.
func (c *cluster) startControlPlane(networkFlags ...string) error {
	if err := writeCredentials(c.dir, "https://127.0.0.1:"+c.apiPort); err != nil {
		return err
	}
	c.startAPIServer(networkFlags)
	if err := c.kubectlUntilDone("", "get", "--raw", "/readyz"); err != nil {
		return err
	}
	c.startControllers()
	return nil
}

func (c *cluster) startAPIServer(networkFlags []string) {
	etcd, peer := "http://127.0.0.1:"+c.etcdPort, "http://127.0.0.1:"+c.peerPort
	c.keep("etcd", "--data-dir", c.path("etcd-data"), "--unsafe-no-fsync", "--log-level", "warn",
		"--quota-backend-bytes", "8589934592",
		"--listen-client-urls", etcd, "--advertise-client-urls", etcd,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)

	certificate, key := c.path("tls.crt"), c.path("tls.key")
	c.keep("kube-apiserver", append(networkFlags, "--etcd-servers", etcd, "--secure-port", c.apiPort,
		"--tls-cert-file", certificate, "--tls-private-key-file", key,
		"--authorization-mode", "RBAC", "--token-auth-file", c.path("tokens.csv"),
		"--enable-admission-plugins", "OwnerReferencesPermissionEnforcement",
		// Before Kubernetes 1.36, mutating policies are in beta.
		"--feature-gates", "DRAExtendedResource=true,MutatingAdmissionPolicy=true",
		"--runtime-config", "admissionregistration.k8s.io/v1beta1=true",
		"--service-account-issuer", "https://localhost",
		"--service-account-key-file", key, "--service-account-signing-key-file", key,
		"--requestheader-client-ca-file", c.path("ca.crt"), "--requestheader-allowed-names", "loopback",
		"--requestheader-username-headers", "X-Remote-User", "--requestheader-group-headers", "X-Remote-Group",
		"--requestheader-extra-headers-prefix", "X-Remote-Extra-",
		"--proxy-client-cert-file", certificate, "--proxy-client-key-file", key)...)
}

func (c *cluster) startControllers() {
	kubeconfig := c.path("kubeconfig")
	shared := []string{"--kubeconfig", kubeconfig, "--secure-port", "0", "--leader-elect=false",
		"--kube-api-qps", "500", "--kube-api-burst", "1000"}
	hpa := func(flag string, usual time.Duration) string {
		return fmt.Sprintf("--horizontal-pod-autoscaler-%s=%s", flag, c.sped(usual))
	}
	c.keep("kube-scheduler", shared...)
	c.keep("kube-controller-manager", append([]string{
		hpa("sync-period", 15*time.Second), hpa("downscale-stabilization", 5*time.Minute),
		hpa("cpu-initialization-period", 5*time.Minute), hpa("initial-readiness-delay", 30*time.Second),
		"--root-ca-file", c.path("ca.crt"), "--flex-volume-plugin-dir", c.path("volume-plugins"),
	}, shared...)...)
}

func (c *cluster) startKwok() {
	c.keep("kwok", "--kubeconfig", c.path("kubeconfig"), "--config", c.path("kwok.yaml"), "--manage-all-nodes",
		"--node-lease-duration-seconds", "40", "--cidr", "127.2.0.1/16", "--node-ip", "127.0.0.1",
		"--node-port", c.kwokPort, "--server-address", "127.0.0.1:"+c.kwokPort,
		"--tls-cert-file", c.path("tls.crt"), "--tls-private-key-file", c.path("tls.key"))
}

func (c *cluster) startStandIns() error {
	kubeconfig, err := os.ReadFile(c.path("kubeconfig"))
	if err != nil {
		return err
	}
	config, err := clientcmd.RESTConfigFromKubeConfig(kubeconfig)
	if err != nil {
		return err
	}
	config.QPS = -1
	client := kubernetes.NewForConfigOrDie(config)
	usage := &playedUsage{
		loads: listers.NewConfigMapLister(mirror(c.ctx, client, "configmaps", &corev1.ConfigMap{})),
		pods:  listers.NewPodLister(mirror(c.ctx, client, "pods", &corev1.Pod{})),
		nodes: listers.NewNodeLister(mirror(c.ctx, client, "nodes", &corev1.Node{})),
	}
	if !c.options.karpenter {
		objects := dynamic.NewForConfigOrDie(config)
		provider := &cloud{client: client, objects: objects, pods: usage.pods, nodes: usage.nodes, kubeconfig: kubeconfig}
		go provider.run(c.ctx)
	}

	switch c.options.metrics {
	case "none":
		return nil
	case "played":
		go usage.serve("127.0.0.1:"+c.usagePort, c.path("tls.crt"), c.path("tls.key"))
		if err := os.WriteFile(c.path("played.address"), []byte("127.0.0.1:"+c.usagePort), 0o600); err != nil {
			return err
		}
	case "metrics-server":
		c.startMetricsServer(10 * time.Second)
	default:
		return fmt.Errorf("--metrics cannot be %q", c.options.metrics)
	}
	return c.registerMetricsAPI()
}

// metrics-server refuses a resolution under 10 seconds.
func (c *cluster) startMetricsServer(resolution time.Duration) {
	kubeconfig := c.path("kubeconfig")
	c.keep("metrics-server", "--kubeconfig", kubeconfig, "--authentication-kubeconfig", kubeconfig,
		"--authorization-kubeconfig", kubeconfig, "--bind-address", "127.0.0.1", "--secure-port", c.usagePort,
		"--tls-cert-file", c.path("tls.crt"), "--tls-private-key-file", c.path("tls.key"),
		"--kubelet-use-node-status-port", "--kubelet-insecure-tls", "--kubelet-preferred-address-types", "InternalIP",
		"--metric-resolution", resolution.String(), "--kubelet-request-timeout", "5s")
}

func (c *cluster) registerMetricsAPI() error {
	return c.registerAPI("metrics.k8s.io", c.usagePort, "/nodes")
}

// registerAPI has the API server pass a group's requests on to a loopback port, and waits until the probe is answered.
func (c *cluster) registerAPI(group, port, probe string) error {
	manifest := strings.NewReplacer("GROUP", group, "PORT", port).Replace(metricsAPI)
	if err := c.kubectlUntilDone(manifest, "apply", "-f", "-"); err != nil {
		return err
	}
	return c.kubectlUntilDone("", "get", "--raw", "/apis/"+group+"/v1beta1"+probe)
}

func (c *cluster) kubectlUntilDone(input string, args ...string) error {
	args = append([]string{"--kubeconfig", c.path("kubeconfig"), "--cache-dir", c.path("cache")}, args...)
	return c.untilDone(input, "kubectl", args...)
}

func (c *cluster) untilDone(input, program string, args ...string) error {
	var output []byte
	err := wait.PollUntilContextTimeout(c.ctx, 500*time.Millisecond, 3*time.Minute, true,
		func(ctx context.Context) (bool, error) {
			command := bound(ctx, c.program(program), args)
			command.Stdin = strings.NewReader(input)
			var err error
			output, err = command.CombinedOutput()
			return err == nil, nil
		})
	if err != nil {
		return fmt.Errorf("%s %s: %w: %s", program, strings.Join(args, " "), err, output)
	}
	return nil
}
