// Command launcher runs a Kubernetes cluster on loopback: with simulated nodes, or with --node a real one.
//
//	launcher run [flags]                 in the foreground, until standard input closes
//	launcher up [flags]                  in the background
//	launcher down --dir DIR              stop what up started, and remove its traces
//	launcher enter --dir DIR COMMAND...  run a command in the real node's network
//	launcher tether COMMAND...           run any command until standard input closes
//	launcher can-isolate                 fail unless a part can be given a network of its own
//
// run and up print the path of a kubeconfig once the cluster is ready. tether prints the command's process id.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

type options struct {
	dir       string
	metrics   string
	speedUp   int
	node      bool
	karpenter bool
	keda      bool
	vpaDay    time.Duration
	doors     doors
}

func main() {
	log.SetPrefix("launcher: ")
	if len(os.Args) < 2 {
		log.Fatal("usage: launcher run|up|down|enter|tether|can-isolate")
	}
	if err := dispatch(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func dispatch(command string, args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if command == "tether" {
		return tether(untilInputCloses(ctx), args)
	}
	if command == "can-isolate" {
		return canIsolate(ctx)
	}

	var opts options
	flags := flag.NewFlagSet(command, flag.ExitOnError)
	flags.StringVar(&opts.dir, "dir", "", "folder for the cluster's data and logs, removed at the end")
	flags.StringVar(&opts.metrics, "metrics", "played", "what serves metrics.k8s.io: played, metrics-server or none")
	flags.IntVar(&opts.speedUp, "speed-up", 1, "how many times faster than usual the timings of the HPA and Karpenter run")
	flags.BoolVar(&opts.node, "node", false, "run a real kubelet and metrics-server in place of kwok; needs root")
	flags.BoolVar(&opts.karpenter, "karpenter", false, "run Karpenter with its kwok provider in place of Cluster API")
	flags.BoolVar(&opts.keda, "keda", false, "also run KEDA")
	flags.DurationVar(&opts.vpaDay, "vpa-day", 0, "also run the Vertical Pod Autoscaler, for which a day then lasts so long")
	flags.StringVar(&opts.doors.offered, "offer", "", "for the launcher's own use")
	flags.StringVar(&opts.doors.reached, "reach", "", "for the launcher's own use")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if !filepath.IsAbs(opts.dir) {
		return errors.New("--dir must be an absolute path")
	}

	switch command {
	case "run":
		return run(untilInputCloses(ctx), opts, args)
	case "detached":
		return run(ctx, opts, args)
	case "walled":
		return runInsideWalls(ctx, opts)
	case "isolated":
		return runIsolated(ctx, opts.dir, opts.doors, flags.Args())
	case "enter":
		return enter(ctx, opts.dir, flags.Args())
	case "up":
		return up(ctx, opts.dir, args)
	case "down":
		return down(opts.dir)
	}
	return fmt.Errorf("unknown command %q", command)
}

// The pipe closes however the parent ends, kill -9 included.
func untilInputCloses(parent context.Context) context.Context {
	ctx, cancel := context.WithCancel(parent)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	return ctx
}
