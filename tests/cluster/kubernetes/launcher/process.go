package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"time"
)

// supervisor keeps the cluster's processes running until its context ends.
type supervisor struct {
	ctx     context.Context
	bin     string
	dir     string
	running sync.WaitGroup
	// walled means in a namespace of process ids, whose numbers name other processes outside it.
	walled bool
}

// program is a part that build.sh made, or else a name to look for on PATH.
func (s *supervisor) program(name string) string {
	if part := filepath.Join(s.bin, name); exists(part) {
		return part
	}
	return name
}

// keep restarts the part when it exits, so that a test can kill one by the id in NAME.pid.
func (s *supervisor) keep(name string, args ...string) {
	s.keepCommand(name, func() *exec.Cmd { return bound(s.ctx, s.program(name), args) })
}

func (s *supervisor) keepCommand(name string, command func() *exec.Cmd) {
	s.running.Go(func() {
		for s.ctx.Err() == nil {
			if err := s.runOnce(name, command()); s.ctx.Err() == nil {
				log.Printf("%s ended (%v); see %s.log in %s", name, err, name, s.dir)
				time.Sleep(time.Second)
			}
		}
	})
}

func (s *supervisor) runOnce(name string, command *exec.Cmd) error {
	stem := filepath.Join(s.dir, name)
	output, err := os.OpenFile(stem+".log", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer output.Close()
	command.Stdout, command.Stderr = output, output
	if err := command.Start(); err != nil {
		return err
	}
	if !s.walled {
		err = os.WriteFile(stem+".pid", []byte(strconv.Itoa(command.Process.Pid)), 0o600)
	}
	return errors.Join(err, command.Wait())
}

// ownPath does not follow links, as os.Executable would: the parts lie beside the link that build.sh made.
func ownPath() (string, error) {
	path, err := exec.LookPath(os.Args[0])
	if err != nil {
		return "", err
	}
	return filepath.Abs(path)
}

func bound(ctx context.Context, program string, args []string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, args...)
	command.SysProcAttr = diesWithParent()
	return command
}

// tether exits with the command's own code.
func tether(ctx context.Context, args []string) error {
	if len(args) == 0 {
		return errors.New("tether needs a command")
	}
	command := bound(ctx, args[0], args[1:])
	command.Stdout, command.Stderr = os.Stderr, os.Stderr
	if err := command.Start(); err != nil {
		return err
	}
	fmt.Println(command.Process.Pid)
	_ = command.Wait()
	os.Exit(command.ProcessState.ExitCode())
	return nil
}

// freePorts holds all its listeners open at once, so that the ports differ.
func freePorts(ports ...*string) error {
	for _, port := range ports {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		*port = strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
	}
	return nil
}
