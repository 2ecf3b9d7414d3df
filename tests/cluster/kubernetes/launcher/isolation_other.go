//go:build !linux

package main

import (
	"errors"
	"os/exec"
)

// Only Linux has network namespaces.
func ownNetwork(command *exec.Cmd) { command.Err = errors.ErrUnsupported }

func raiseLoopback() error { return errors.ErrUnsupported }
