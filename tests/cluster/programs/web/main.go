// Command web is the workload of the real node: a server that spends a fixed amount of CPU time on each request.
package main

import (
	"bytes"
	"context"
	"flag"
	"log"
	"net/http"
	"os/signal"
	"runtime"
	"sync"
	"syscall"
	"time"
)

var (
	listen  = flag.String("listen", "127.0.0.1:8080", "the address to serve")
	work    = flag.Duration("work", 2*time.Millisecond, "CPU time for each request")
	speed   = flag.Float64("speed", 1, "the share of a core that the one thread can use, as if the core were that slow")
	queue   = flag.Int("queue", 24, "how many requests may wait; further ones get 503")
	startup = flag.Duration("startup", 0, "how long to sleep before serving")
	memory  = flag.Int("memory", 0, "how many mebibytes to hold, once it has started")
	linger  = flag.Duration("linger", 4*time.Second, "how long to serve after SIGTERM, while the Service forgets the pod")
)

func main() {
	flag.Parse()
	// A second thread would spend a small CPU limit on looking for work.
	runtime.GOMAXPROCS(1)
	terminated, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	select {
	case <-time.After(*startup):
	case <-terminated.Done():
		return
	}

	held := bytes.Repeat([]byte{1}, *memory<<20)
	defer runtime.KeepAlive(held)

	http.Handle("/", &worker{admitted: make(chan struct{}, *queue+1), used: cpuTime()})
	http.HandleFunc("/ready", func(http.ResponseWriter, *http.Request) {})
	server := &http.Server{Addr: *listen}
	go func() {
		if err := server.ListenAndServe(); err != http.ErrServerClosed {
			log.Fatal(err)
		}
	}()

	<-terminated.Done()
	time.Sleep(*linger)
	if err := server.Shutdown(context.Background()); err != nil {
		log.Fatal(err)
	}
}

// worker serves one request at a time.
type worker struct {
	admitted chan struct{}
	busy     sync.Mutex
	// The CPU time that has been slept for.
	used time.Duration
}

func (w *worker) ServeHTTP(reply http.ResponseWriter, _ *http.Request) {
	select {
	case w.admitted <- struct{}{}:
		defer func() { <-w.admitted }()
	default:
		reply.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	w.busy.Lock()
	defer w.busy.Unlock()
	// The one thread accepts connections only when it is idle. Without this, overload would queue in the kernel.
	time.Sleep(time.Microsecond)
	spend(*work)
	used := cpuTime()
	time.Sleep(time.Duration(float64(used-w.used) * (1 / *speed - 1)))
	w.used = used
}

// spend counts CPU time, so the cost is the same on any processor and under any throttling.
func spend(amount time.Duration) {
	end := cpuTime() + amount
	for cpuTime() < end {
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		log.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
