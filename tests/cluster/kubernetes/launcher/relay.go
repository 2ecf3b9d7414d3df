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
	go relayAll(listener, endpoint{"tcp", listener.Addr().String()})
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), nil
}

type endpoint struct{ network, address string }

func loopback(port string) endpoint { return endpoint{"tcp", "127.0.0.1:" + port} }

// socketFile can be reached from every network namespace.
func socketFile(path string) endpoint { return endpoint{"unix", path} }

// forward passes on connections for as long as this process runs.
func forward(from, to endpoint) error {
	listener, err := net.Listen(from.network, from.address)
	if err == nil {
		go relayAll(listener, to)
	}
	return err
}

func relayAll(listener net.Listener, to endpoint) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		go relay(client, to)
	}
}

func relay(client net.Conn, to endpoint) {
	defer client.Close()
	server, err := net.Dial(to.network, to.address)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}
