package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// claim makes dir ours. The lock, unlike a process id, cannot outlive its owner.
func claim(dir string) (*os.File, error) {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		if _, running := owner(dir); running {
			return nil, fmt.Errorf("a cluster already runs in %s", dir)
		}
		if _, err := os.Stat(pidFile(dir)); err != nil {
			return nil, fmt.Errorf("%s holds files that are not a cluster's; choose an empty folder", dir)
		}
	}
	if err := removeTraces(dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.Create(pidFile(dir))
	if err != nil {
		return nil, err
	}
	_, err = fmt.Fprintln(file, os.Getpid())
	return file, errors.Join(err, syscall.Flock(int(file.Fd()), syscall.LOCK_EX))
}

// The folder goes last, since it holds the list of cgroups.
func removeTraces(dir string) error {
	if err := removeCgroups(dir); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

func pidFile(dir string) string { return filepath.Join(dir, "launcher.pid") }

func owner(dir string) (pid int, running bool) {
	file, err := os.Open(pidFile(dir))
	if err != nil {
		return 0, false
	}
	defer file.Close()
	_, err = fmt.Fscan(file, &pid)
	return pid, err == nil && syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB) != nil
}

func up(ctx context.Context, dir string, args []string) error {
	if _, running := owner(dir); running {
		fmt.Println(filepath.Join(dir, "kubeconfig"))
		return nil
	}
	self, err := ownPath()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return err
	}
	logFile, err := os.Create(dir + ".log")
	if err != nil {
		return err
	}
	child := exec.Command(self, append([]string{"detached"}, args...)...)
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	child.Stderr = logFile
	output, err := child.StdoutPipe()
	if err != nil {
		return err
	}
	if err := child.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	kubeconfig, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		complaints, _ := os.ReadFile(logFile.Name())
		return fmt.Errorf("the cluster did not start:\n%s", complaints)
	}
	fmt.Print(kubeconfig)
	return nil
}

// down also clears up after a launcher that failed or was killed.
func down(dir string) error {
	if pid, running := owner(dir); running {
		if err := terminate(pid, dir); err != nil {
			return err
		}
	}
	if exists(pidFile(dir)) {
		if err := removeTraces(dir); err != nil {
			return err
		}
	}
	if err := os.Remove(dir + ".log"); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

func terminate(pid int, dir string) error {
	if err := syscall.Kill(pid, syscall.SIGTERM); err != nil {
		return err
	}
	return wait.PollUntilContextTimeout(context.Background(), 100*time.Millisecond, time.Minute, true,
		func(context.Context) (bool, error) { return syscall.Kill(pid, 0) != nil || !exists(dir), nil })
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
