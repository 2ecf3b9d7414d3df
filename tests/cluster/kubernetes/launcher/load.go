package main

import (
	"encoding/json"
	"strconv"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// A load is played by creating a ConfigMap with this label and these keys:
//
//	pods or nodes  a label selector for those that share it
//	cpu            a JSON array of total cores, one entry a second, repeated for ever
//	start          the Unix second of the first entry
//	fault          optional: garbage, stale, late, partial or silent
var loadLabel = labels.SelectorFromSet(labels.Set{"test.foresail.dev/load": "true"})

// Late samples are this old, which is not yet stale.
const lateness = 20 * time.Second

type load struct{ *corev1.ConfigMap }

func (l load) cores(now time.Time) float64 {
	var entries []float64
	if json.Unmarshal([]byte(l.Data["cpu"]), &entries) != nil || len(entries) == 0 {
		return 0
	}
	start, _ := strconv.ParseInt(l.Data["start"], 10, 64)
	count := int64(len(entries))
	return entries[((now.Unix()-start)%count+count)%count]
}

func (l load) selector(key string) labels.Selector {
	selector, err := labels.Parse(l.Data[key])
	if err != nil || selector.Empty() {
		return labels.Nothing()
	}
	return selector
}

// share is what each of count sharers reports, and when it claims to have measured that.
func (l load) share(count int, now time.Time) (usage map[string]string, at time.Time) {
	if l.Data["fault"] == "late" {
		now = now.Add(-lateness)
	}
	cpu := strconv.FormatFloat(l.cores(now)/float64(count)*1e9, 'f', 0, 64) + "n"
	switch l.Data["fault"] {
	case "garbage":
		cpu = []string{"NaN", "-1", "lots"}[now.Unix()%3]
	case "stale":
		cpu, now = "1m", now.Add(-time.Hour)
	}
	return map[string]string{"cpu": cpu, "memory": "65536Ki"}, now
}

func (l load) silent() bool { return l.Data["fault"] == "silent" }

// hides says whether the sharer at this index goes unreported.
func (l load) hides(index int) bool { return l.Data["fault"] == "partial" && index%2 == 1 }

func podReady(pod *corev1.Pod) bool {
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReady {
			return condition.Status == corev1.ConditionTrue && pod.DeletionTimestamp == nil
		}
	}
	return false
}

func nodeServing(node *corev1.Node) bool {
	for _, condition := range node.Status.Conditions {
		if condition.Type == corev1.NodeReady {
			return condition.Status == corev1.ConditionTrue && !node.Spec.Unschedulable
		}
	}
	return false
}
