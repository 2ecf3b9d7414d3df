package main

import (
	"io"
	"net"
	"os"
	"strconv"
)

// relayAPI joins the socket from openDoor to the same port inside the walls, so that one kubeconfig works on both sides.
func relayAPI() (port string, err error) {
	door := os.NewFile(3, "door")
	defer door.Close()
	listener, err := net.FileListener(door)
	if err != nil {
		return "", err
	}
	go func() {
		for {
			outside, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(outside, listener.Addr().String())
		}
	}()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), nil
}

func relay(outside net.Conn, address string) {
	defer outside.Close()
	inside, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer inside.Close()
		_, _ = io.Copy(inside, outside)
	}()
	_, _ = io.Copy(outside, inside)
}
