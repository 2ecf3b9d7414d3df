package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

//go:embed walls.sh
var wallsScript string

// The cgroup namespace is rooted where its maker is, so the shell waits until it has been moved.
const unshareWhenMoved = `read -r _ && exec unshare --cgroup --net --mount --ipc --uts --pid --mount-proc --kill-child "$@"`

// runNode runs a cluster with a real node, in cgroups and namespaces of its own, until ctx ends.
func runNode(ctx context.Context, dir string, args []string) error {
	if os.Geteuid() != 0 {
		return errors.New("a real node needs root")
	}
	lock, err := claim(dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	groups, err := makeCgroups(dir)
	if err == nil {
		err = runWalled(ctx, dir, groups, args)
	}
	if ctx.Err() == nil {
		return errors.Join(fmt.Errorf("the node ended: %w; the logs are in %s", err, dir), removeCgroups(dir))
	}
	return removeTraces(dir)
}

func runWalled(ctx context.Context, dir string, groups cgroups, args []string) error {
	self, err := ownPath()
	if err != nil {
		return err
	}
	door, err := openDoor()
	if err != nil {
		return err
	}
	defer door.Close()

	shell := []string{"-c", unshareWhenMoved, "sh", "bash", "-c", wallsScript, "walls.sh", self, "walled"}
	command := bound(ctx, "sh", append(shell, args...))
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	command.ExtraFiles = []*os.File{door}
	command.Env = append(nodeEnvironment(self, dir),
		"CGROUP_V1_HIERARCHIES="+strings.Join(groups.Hierarchies, " "),
		"NODE_ADDRESS="+nodeAddress, "SERVICE_RANGE="+serviceRange)
	moved, err := command.StdinPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	pid := strconv.Itoa(command.Process.Pid)
	err = errors.Join(groups.add(pid), os.WriteFile(wallsPidFile(dir), []byte(pid), 0o600))
	if err == nil {
		_, err = fmt.Fprintln(moved)
	}
	return errors.Join(err, moved.Close(), command.Wait())
}

// wallsPidFile names a process in the node's network namespace.
func wallsPidFile(dir string) string { return filepath.Join(dir, "walls.pid") }

// openDoor listens on the machine's loopback. The socket is handed into the walls, as the one way in.
func openDoor() (*os.File, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	return listener.File()
}

// nodeEnvironment finds the programs that build.sh unpacked, and then those of the machine. It names no proxy.
func nodeEnvironment(self, dir string) []string {
	unpacked := filepath.Join(filepath.Dir(self), "container-runtime")
	path := []string{unpacked + "/usr/bin", unpacked + "/usr/sbin", os.Getenv("PATH"), "/usr/sbin", "/sbin"}
	return []string{
		"PATH=" + strings.Join(path, ":"),
		"LD_LIBRARY_PATH=" + unpacked + "/libraries",
		"CONTAINERD_ADDRESS=" + filepath.Join(dir, "containerd.sock"),
		"CONTAINERD_NAMESPACE=k8s.io",
	}
}

// enter runs a command that can reach the node's pods, Services and containerd.
func enter(ctx context.Context, dir string, args []string) error {
	self, err := ownPath()
	if err != nil {
		return err
	}
	pid, err := os.ReadFile(wallsPidFile(dir))
	if _, running := owner(dir); err != nil || !running {
		return fmt.Errorf("no real node runs in %s", dir)
	}
	command := bound(ctx, "nsenter", append([]string{"--net", "--target", string(pid), "--"}, args...))
	command.Env = nodeEnvironment(self, dir)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	return command.Run()
}
