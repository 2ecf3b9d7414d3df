package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// cgroups hold the node, under the limits of whoever started it.
// They outlive a launcher that is killed, so they are written down before they are made.
type cgroups struct {
	// Children has a new child of our own cgroup for each hierarchy.
	Children []string
	// Hierarchies names each by its controllers. It is empty on cgroup v2.
	Hierarchies []string
	// Delegation is set on cgroup v2.
	Delegation *delegation
}

func cgroupsFile(dir string) string { return filepath.Join(dir, "cgroups.json") }

func makeCgroups(dir string) (cgroups, error) {
	groups, err := planCgroups(fmt.Sprintf("foresail-node-%d", os.Getpid()))
	if err != nil {
		return groups, err
	}
	record, err := json.Marshal(groups)
	if err != nil {
		return groups, err
	}
	if err := os.WriteFile(cgroupsFile(dir), record, 0o600); err != nil {
		return groups, err
	}
	if groups.Delegation != nil {
		if err := groups.Delegation.begin(); err != nil {
			return groups, err
		}
	}
	for _, child := range groups.Children {
		if err := os.Mkdir(child, 0o755); err != nil {
			return groups, err
		}
		if err := inheritCpuset(child); err != nil {
			return groups, err
		}
	}
	return groups, nil
}

func planCgroups(name string) (cgroups, error) {
	var groups cgroups
	memberships, membershipErr := os.ReadFile("/proc/self/cgroup")
	mounts, mountErr := os.ReadFile("/proc/self/mountinfo")
	if err := errors.Join(membershipErr, mountErr); err != nil {
		return groups, err
	}
	unified := exists("/sys/fs/cgroup/cgroup.controllers")
	for line := range strings.Lines(string(memberships)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		hierarchy, path := fields[1], fields[2]
		if unified && hierarchy == "" {
			own := filepath.Join("/sys/fs/cgroup", path)
			delegation, err := planDelegation(own, name+"-starter")
			return cgroups{Children: []string{filepath.Join(own, name)}, Delegation: delegation}, err
		}
		if own, mounted := folderV1(string(mounts), hierarchy, path); mounted && !unified {
			groups.Children = append(groups.Children, filepath.Join(own, name))
			groups.Hierarchies = append(groups.Hierarchies, hierarchy)
		}
	}
	if len(groups.Children) == 0 {
		return groups, errors.New("no cgroups are mounted")
	}
	return groups, nil
}

// folderV1 finds a cgroup among the mounts. In a container, a mount may show only a branch of its hierarchy.
func folderV1(mounts, hierarchy, path string) (folder string, mounted bool) {
	controller, _, _ := strings.Cut(hierarchy, ",")
	for line := range strings.Lines(mounts) {
		fields := strings.Fields(line)
		branch, mountPoint, options := fields[3], fields[4], fields[len(fields)-1]
		if strings.Contains(line, " - cgroup ") && slices.Contains(strings.Split(options, ","), controller) {
			return filepath.Join(mountPoint, strings.TrimPrefix(path, branch)), true
		}
	}
	return "", false
}

// On cgroup v1 a new cpuset is empty, and takes no process.
func inheritCpuset(child string) error {
	if !exists(filepath.Join(child, "cpuset.effective_cpus")) {
		return nil
	}
	for _, name := range []string{"cpuset.cpus", "cpuset.mems"} {
		value, err := os.ReadFile(filepath.Join(filepath.Dir(child), name))
		if err != nil {
			return err
		}
		if err := writeControl(child, name, string(value)); err != nil {
			return err
		}
	}
	return nil
}

func writeControl(cgroup, name, value string) error {
	return os.WriteFile(filepath.Join(cgroup, name), []byte(value), 0o644)
}

func (groups cgroups) add(pid string) (err error) {
	for _, child := range groups.Children {
		err = errors.Join(err, writeControl(child, "cgroup.procs", pid))
	}
	return err
}

// removeCgroups undoes what makeCgroups wrote down in dir, if anything.
func removeCgroups(dir string) error {
	record, err := os.ReadFile(cgroupsFile(dir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var groups cgroups
	if err := errors.Join(err, json.Unmarshal(record, &groups)); err != nil {
		return err
	}
	for _, child := range groups.Children {
		if err := removeWhenEmpty(child); err != nil {
			return err
		}
	}
	if groups.Delegation != nil {
		if err := groups.Delegation.end(); err != nil {
			return err
		}
	}
	return os.Remove(cgroupsFile(dir))
}

// Killed processes take a while to leave, above all those that are throttled.
func removeWhenEmpty(cgroup string) error {
	var err error
	_ = wait.PollUntilContextTimeout(context.Background(), 100*time.Millisecond, 45*time.Second, true,
		func(context.Context) (bool, error) {
			err = removeTree(cgroup)
			return err == nil, nil
		})
	return err
}

// A cgroup's files cannot be removed; they go with their folder.
func removeTree(cgroup string) error {
	entries, err := os.ReadDir(cgroup)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if entry.IsDir() {
			err = errors.Join(err, removeTree(filepath.Join(cgroup, entry.Name())))
		}
	}
	return errors.Join(err, os.Remove(cgroup))
}
