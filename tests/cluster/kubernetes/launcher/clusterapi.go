package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	admission "k8s.io/api/admissionregistration/v1"
	apiextensions "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/apimachinery/pkg/util/yaml"
)

var (
	// reconciledKinds have their controllers and webhooks in the part cluster-api.
	reconciledKinds = []string{"clusters", "machinedeployments", "machinesets", "machines"}
	// consultedKinds are only read, by those controllers or by Foresail.
	consultedKinds = []string{"machinedrainrules", "machinehealthchecks", "machinepools"}
)

const probeCluster = `{"apiVersion": "cluster.x-k8s.io/v1beta2", "kind": "Cluster", "metadata": {"name": "probe"},
	"spec": {"controlPlaneRef": {"apiGroup": "test.foresail.dev", "kind": "HostedControlPlane", "name": "probe"}}}`

// startClusterAPI returns once the webhooks answer.
func (c *cluster) startClusterAPI() error {
	crds, crdErr := c.clusterAPICRDs()
	webhooks, webhookErr := c.clusterAPIWebhooks()
	if err := errors.Join(crdErr, webhookErr); err != nil {
		return err
	}
	if err := c.installCRDs(cloudKinds+crds, "-"); err != nil {
		return err
	}
	c.keep("cluster-api", "--kubeconfig", c.path("kubeconfig"), "--webhook-port", c.webhookPort, "--webhook-cert-dir", c.dir)
	if err := c.kubectlUntilDone(webhooks, "apply", "--server-side", "--validate=false", "-f", "-"); err != nil {
		return err
	}
	return c.kubectlUntilDone(probeCluster, "create", "--dry-run=server", "--validate=false", "-f", "-")
}

// clusterAPICRDs keeps only the stored version of each, which needs no conversion webhook.
func (c *cluster) clusterAPICRDs() (string, error) {
	var crds []apiextensions.CustomResourceDefinition
	for _, kind := range slices.Concat(reconciledKinds, consultedKinds) {
		file := filepath.Join(c.bin, "cluster-api-crds", "cluster.x-k8s.io_"+kind+".yaml")
		found, err := readManifests[apiextensions.CustomResourceDefinition](file)
		if err != nil {
			return "", err
		}
		crd := found[0]
		crd.Spec.Versions = slices.DeleteFunc(crd.Spec.Versions,
			func(version apiextensions.CustomResourceDefinitionVersion) bool { return !version.Storage })
		crds = append(crds, crd)
	}
	return joinManifests(crds)
}

// clusterAPIWebhooks points Cluster API's own configurations at loopback in place of a Service.
func (c *cluster) clusterAPIWebhooks() (string, error) {
	// The mutating kind has every field that the validating one has, so it serves for both.
	file := filepath.Join(c.bin, "cluster-api-webhooks", "manifests.yaml")
	configurations, readErr := readManifests[admission.MutatingWebhookConfiguration](file)
	authority, authorityErr := os.ReadFile(c.path("ca.crt"))
	if err := errors.Join(readErr, authorityErr); err != nil {
		return "", err
	}
	for i := range configurations {
		var served []admission.MutatingWebhook
		for _, webhook := range configurations[i].Webhooks {
			if slices.Contains(reconciledKinds, webhook.Rules[0].Resources[0]) {
				url := "https://127.0.0.1:" + c.webhookPort + *webhook.ClientConfig.Service.Path
				webhook.ClientConfig = admission.WebhookClientConfig{URL: &url, CABundle: authority}
				served = append(served, webhook)
			}
		}
		configurations[i].Webhooks = served
	}
	return joinManifests(configurations)
}

func readManifests[T any](file string) (manifests []T, err error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	decoder := yaml.NewYAMLToJSONDecoder(bytes.NewReader(content))
	for {
		var manifest *T
		if err := decoder.Decode(&manifest); errors.Is(err, io.EOF) {
			return manifests, nil
		} else if err != nil {
			return nil, err
		}
		if manifest != nil {
			manifests = append(manifests, *manifest)
		}
	}
}

func joinManifests[T any](manifests []T) (string, error) {
	var joined strings.Builder
	for _, manifest := range manifests {
		joined.WriteString("---\n")
		if err := json.NewEncoder(&joined).Encode(manifest); err != nil {
			return "", err
		}
	}
	return joined.String(), nil
}
