package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"

	"k8s.io/client-go/tools/clientcmd"
)

// doors are further loopback ports that are the same inside an isolated part's network and outside. Each may be empty.
type doors struct {
	offered string // by the part
	reached string // by the part
}

func socketOf(dir, port string) endpoint { return socketFile(filepath.Join(dir, port+".sock")) }

// keepIsolated is keep for a part whose ports bind every interface. It gets a network of its own, in which the
// cluster's kubeconfig works and nothing else can be reached but the doors.
func (c *cluster) keepIsolated(name string, ports doors, environment []string, args ...string) error {
	err := canIsolate(c.ctx)
	if !c.hasAPISocket {
		err = errors.Join(err, forward(socketOf(c.dir, c.apiPort), loopback(c.apiPort)))
		c.hasAPISocket = true
	}
	if ports.reached != "" {
		err = errors.Join(err, forward(socketOf(c.dir, ports.reached), loopback(ports.reached)))
	}
	if ports.offered != "" {
		err = errors.Join(err, forward(loopback(ports.offered), socketOf(c.dir, ports.offered)))
	}
	if err != nil {
		return err
	}
	own := []string{"--dir", c.dir, "--offer", ports.offered, "--reach", ports.reached, "--", c.program(name)}
	c.keepCommand(name, func() *exec.Cmd {
		command := isolated(c.ctx, append(own, args...))
		command.Env = append([]string{"KUBECONFIG=" + c.path("kubeconfig")}, environment...)
		return command
	})
	return nil
}

func isolated(ctx context.Context, args []string) *exec.Cmd {
	command := bound(ctx, "/proc/self/exe", append([]string{"isolated"}, args...))
	ownNetwork(command)
	return command
}

func canIsolate(ctx context.Context) error {
	if output, err := isolated(ctx, []string{"--dir", "/"}).CombinedOutput(); err != nil {
		return fmt.Errorf("a network namespace needs root or unprivileged user namespaces: %w %s", err, output)
	}
	return nil
}

// runIsolated is the first process in the new network. Without a command, it only shows that the network works.
func runIsolated(ctx context.Context, dir string, ports doors, args []string) error {
	if own, err := net.InterfaceByName("lo"); err != nil || own.Flags&net.FlagUp != 0 {
		return errors.New("only the launcher itself may run `isolated`")
	}
	if err := raiseLoopback(); err != nil || len(args) == 0 {
		return err
	}
	config, err := clientcmd.BuildConfigFromFlags("", filepath.Join(dir, "kubeconfig"))
	if err != nil {
		return err
	}
	api, err := url.Parse(config.Host)
	if err != nil {
		return err
	}
	err = forward(loopback(api.Port()), socketOf(dir, api.Port()))
	if ports.reached != "" {
		err = errors.Join(err, forward(loopback(ports.reached), socketOf(dir, ports.reached)))
	}
	if ports.offered != "" {
		// An earlier start has left its socket.
		_ = os.Remove(socketOf(dir, ports.offered).address)
		err = errors.Join(err, forward(socketOf(dir, ports.offered), loopback(ports.offered)))
	}
	if err != nil {
		return err
	}
	command := bound(ctx, args[0], args[1:])
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}
