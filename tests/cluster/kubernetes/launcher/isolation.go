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

const apiSocket = "api.sock"

// keepIsolated is keep for a part whose ports bind every interface. It gets a network of its own, in which the
// cluster's kubeconfig works and nothing else can be reached.
func (c *cluster) keepIsolated(name string, environment []string, args ...string) {
	c.keepCommand(name, func() *exec.Cmd {
		command := isolated(c.ctx, append([]string{"--dir", c.dir, "--", c.program(name)}, args...))
		command.Env = append([]string{"KUBECONFIG=" + c.path("kubeconfig")}, environment...)
		return command
	})
}

// prepareIsolation comes once, before any keepIsolated.
func (c *cluster) prepareIsolation() error {
	if err := canIsolate(c.ctx); err != nil {
		return err
	}
	return forward(socketFile(c.path(apiSocket)), loopback(c.apiPort))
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
func runIsolated(ctx context.Context, dir string, args []string) error {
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
	if err := forward(loopback(api.Port()), socketFile(filepath.Join(dir, apiSocket))); err != nil {
		return err
	}
	command := bound(ctx, args[0], args[1:])
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}
