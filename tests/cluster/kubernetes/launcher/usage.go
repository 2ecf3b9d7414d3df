package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	listers "k8s.io/client-go/listers/core/v1"
)

const metricsVersion = "metrics.k8s.io/v1beta1"

type object = map[string]any

// playedUsage stands in for metrics-server, whose 10 s resolution is too slow for compressed time.
// It shares each played load evenly among the ready pods or nodes that the load selects.
type playedUsage struct {
	loads listers.ConfigMapLister
	pods  listers.PodLister
	nodes listers.NodeLister
}

func (u *playedUsage) serve(address, certificate, key string) {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", u.exposition)
	mux.HandleFunc("GET /apis/"+metricsVersion, discovery)
	mux.HandleFunc("GET /apis/"+metricsVersion+"/nodes", listing("NodeMetricsList", u.nodeMetrics))
	mux.HandleFunc("GET /apis/"+metricsVersion+"/namespaces/{namespace}/pods", listing("PodMetricsList", u.podMetrics))
	mux.HandleFunc("GET /apis/"+metricsVersion+"/pods", listing("PodMetricsList", u.podMetrics))
	server := &http.Server{Addr: address, Handler: mux, ErrorLog: log.New(io.Discard, "", 0)}
	log.Print(server.ListenAndServeTLS(certificate, key))
}

func discovery(w http.ResponseWriter, _ *http.Request) {
	reply(w, object{"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": metricsVersion,
		"resources": []metav1.APIResource{
			{Name: "nodes", Kind: "NodeMetrics", Verbs: []string{"list"}},
			{Name: "pods", Kind: "PodMetrics", Verbs: []string{"list"}, Namespaced: true},
		}})
}

func listing(kind string, items func(namespace string, wanted labels.Selector) []object) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		wanted, err := labels.Parse(r.URL.Query().Get("labelSelector"))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		reply(w, object{"kind": kind, "apiVersion": metricsVersion, "metadata": object{},
			"items": items(r.PathValue("namespace"), wanted)})
	}
}

func reply(w http.ResponseWriter, body object) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body)
}

// audible lists the loads of a namespace, or of all when it is empty.
func (u *playedUsage) audible(namespace string) (loads []load) {
	found, _ := u.loads.ConfigMaps(namespace).List(loadLabel)
	for _, configMap := range found {
		loads = append(loads, load{configMap})
	}
	return slices.DeleteFunc(loads, load.silent)
}

func (u *playedUsage) podMetrics(namespace string, wanted labels.Selector) []object {
	items := []object{}
	for _, load := range u.audible(namespace) {
		pods := u.sharers(load)
		for index, pod := range pods {
			if load.hides(index) || !wanted.Matches(labels.Set(pod.Labels)) {
				continue
			}
			usage, at := load.share(len(pods), time.Now())
			containers := []object{{"name": pod.Spec.Containers[0].Name, "usage": usage}}
			for _, sidecar := range pod.Spec.Containers[1:] {
				containers = append(containers, object{"name": sidecar.Name, "usage": object{"cpu": "0", "memory": "0"}})
			}
			items = append(items, sample(pod.ObjectMeta, at, "containers", containers))
		}
	}
	return items
}

func (u *playedUsage) sharers(load load) []*corev1.Pod {
	pods, _ := u.pods.Pods(load.Namespace).List(load.selector("pods"))
	return slices.DeleteFunc(pods, func(pod *corev1.Pod) bool { return !podReady(pod) })
}

// nodeMetrics gives a node its share of a load that is played on nodes, or else what its pods use.
func (u *playedUsage) nodeMetrics(_ string, wanted labels.Selector) []object {
	items := u.playedOnNodes(wanted)
	if len(items) > 0 {
		return items
	}
	cores := map[string]float64{}
	for _, load := range u.audible("") {
		pods, total := u.sharers(load), load.cores(time.Now())
		for _, pod := range pods {
			cores[pod.Spec.NodeName] += total / float64(len(pods))
		}
	}
	nodes, _ := u.nodes.List(wanted)
	for _, node := range nodes {
		if used, isUsed := cores[node.Name]; isUsed {
			usage := object{"cpu": fmt.Sprintf("%.0fm", 1e3*min(used, node.Status.Allocatable.Cpu().AsApproximateFloat64())), "memory": "0"}
			items = append(items, sample(node.ObjectMeta, time.Now(), "usage", usage))
		}
	}
	return items
}

func (u *playedUsage) playedOnNodes(wanted labels.Selector) []object {
	items := []object{}
	for _, load := range u.audible("") {
		nodes, _ := u.nodes.List(load.selector("nodes"))
		serving := slices.DeleteFunc(slices.Clone(nodes), func(node *corev1.Node) bool { return !nodeServing(node) })
		for _, node := range nodes {
			usage, at := load.share(len(serving), time.Now())
			if !nodeServing(node) {
				usage = map[string]string{"cpu": "0", "memory": "0"}
			}
			if wanted.Matches(labels.Set(node.Labels)) {
				items = append(items, sample(node.ObjectMeta, at, "usage", usage))
			}
		}
	}
	return items
}

func sample(meta metav1.ObjectMeta, at time.Time, key string, value any) object {
	return object{"metadata": object{"name": meta.Name, "namespace": meta.Namespace, "labels": meta.Labels},
		"timestamp": at.UTC().Format(time.RFC3339), "window": "0s", key: value}
}

// exposition lets Prometheus scrape each load's total.
func (u *playedUsage) exposition(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4")
	for _, load := range u.audible("") {
		fmt.Fprintf(w, "played_load{namespace=%q,load=%q} %g\n", load.Namespace, load.Name, load.cores(time.Now()))
	}
}
