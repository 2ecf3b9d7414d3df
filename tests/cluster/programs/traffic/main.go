// Command traffic sends the same requests to several servers, on time whether or not earlier ones have been answered.
//
//	traffic PLAN.json
//
// Each request has a connection of its own, so a Service spreads them at once over new pods. For each it prints the
// index of the target, when it was due, how late it was sent, how long after it was due it ended (all in seconds), and
// whether it was served.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"sync"
	"time"
)

const timeout = 5 * time.Second

type plan struct {
	Targets []string
	// Start is the Unix time of the first second.
	Start int64
	// Rates has the requests for each target in each second. They are evenly spaced.
	Rates []float64
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: traffic PLAN.json")
	}
	text, err := os.ReadFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	var p plan
	if err := json.Unmarshal(text, &p); err != nil {
		log.Fatal(err)
	}

	start := time.Unix(p.Start, 0)
	var pending sync.WaitGroup
	for round, offset := range schedule(p.Rates) {
		due := start.Add(offset)
		time.Sleep(time.Until(due))
		for turn := range p.Targets {
			// No target is always the first to be asked.
			target := (round + turn) % len(p.Targets)
			pending.Go(func() {
				late := time.Since(due)
				served := request(p.Targets[target], due.Add(timeout))
				fmt.Printf("%d %.4f %.4f %.4f %t\n", target, offset.Seconds(), late.Seconds(), time.Since(due).Seconds(), served)
			})
		}
	}
	pending.Wait()
}

func schedule(rates []float64) (offsets []time.Duration) {
	// The share of a request that must still accrue before the next one is due.
	next := 0.0
	for second, rate := range rates {
		for ; next < rate; next++ {
			seconds := float64(second) + next/rate
			offsets = append(offsets, time.Duration(seconds*float64(time.Second)))
		}
		next -= rate
	}
	return offsets
}

func request(address string, deadline time.Time) (served bool) {
	dialer := net.Dialer{Deadline: deadline, KeepAlive: -1}
	connection, err := dialer.Dial("tcp", address)
	if err != nil {
		return false
	}
	defer connection.Close()
	if connection.SetDeadline(deadline) != nil {
		return false
	}
	if _, err := io.WriteString(connection, "GET / HTTP/1.0\r\n\r\n"); err != nil {
		return false
	}
	reply, err := io.ReadAll(connection)
	return err == nil && bytes.HasPrefix(reply, []byte("HTTP/1.0 200 "))
}
