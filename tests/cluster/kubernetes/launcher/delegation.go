package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// delegation lets the children of our own cgroup use the kubelet's controllers, on cgroup v2.
type delegation struct {
	Own string
	// Controllers are those that Own did not give to its children before.
	Controllers []string
	// Leaf holds the processes of Own meanwhile, since only the root cgroup may have processes and give controllers.
	Leaf string
}

func planDelegation(own, leaf string) (*delegation, error) {
	available, availableErr := readWords(own, "cgroup.controllers")
	given, givenErr := readWords(own, "cgroup.subtree_control")
	if err := errors.Join(availableErr, givenErr); err != nil {
		return nil, err
	}
	plan := &delegation{Own: own, Leaf: filepath.Join(own, leaf)}
	for _, controller := range []string{"cpu", "cpuset", "memory", "pids"} {
		if !slices.Contains(available, controller) {
			return nil, fmt.Errorf("%s lacks the %s controller; run under `systemd-run --scope --property Delegate=yes`",
				own, controller)
		}
		if !slices.Contains(given, controller) {
			plan.Controllers = append(plan.Controllers, controller)
		}
	}
	return plan, nil
}

func (d *delegation) begin() error {
	if isRoot := !exists(filepath.Join(d.Own, "cgroup.type")); !isRoot {
		if err := os.Mkdir(d.Leaf, 0o755); err != nil {
			return err
		}
		if err := moveProcesses(d.Own, d.Leaf); err != nil {
			return err
		}
	}
	return d.switchControllers("+")
}

func (d *delegation) end() error {
	if !exists(d.Own) {
		return nil
	}
	if err := d.switchControllers("-"); err != nil || !exists(d.Leaf) {
		return err
	}
	return errors.Join(moveProcesses(d.Leaf, d.Own), removeWhenEmpty(d.Leaf))
}

func (d *delegation) switchControllers(sign string) (err error) {
	for _, controller := range d.Controllers {
		err = errors.Join(err, writeControl(d.Own, "cgroup.subtree_control", sign+controller))
	}
	return err
}

func moveProcesses(from, to string) error {
	pids, err := readWords(from, "cgroup.procs")
	for _, pid := range pids {
		if moveErr := writeControl(to, "cgroup.procs", pid); !errors.Is(moveErr, syscall.ESRCH) {
			err = errors.Join(err, moveErr)
		}
	}
	return err
}

func readWords(cgroup, name string) ([]string, error) {
	text, err := os.ReadFile(filepath.Join(cgroup, name))
	return strings.Fields(string(text)), err
}
