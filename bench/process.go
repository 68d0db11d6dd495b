package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// process is a running server.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// command prepares a program. Of the environment it gets only the Go
// runtime's settings, so that no variable configures one server and not the others.
func (l *lab) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = l.dir, []string{"HOME=" + l.dir, "TMPDIR=" + l.dir}
	for _, name := range []string{"GOGC", "GOMAXPROCS"} {
		cmd.Env = append(cmd.Env, name+"="+os.Getenv(name))
	}
	return cmd
}

// start returns once the server answers readyURL.
func start(ctx context.Context, cmd *exec.Cmd, readyURL string) (*process, error) {
	var output bytes.Buffer
	program := filepath.Base(cmd.Path)
	p := &process{cmd: cmd, exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = &output, &output
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // It is either killed, or missed by its callers.
		for line := range bytes.Lines(output.Bytes()[:min(output.Len(), 2000)]) {
			fmt.Fprintf(os.Stderr, "%s: %s\n", program, bytes.TrimSpace(line))
		}
	}()
	for giveUp := time.After(time.Minute); call(ctx, http.MethodGet, readyURL, nil, nil) != nil; {
		select {
		case <-p.exited:
			return nil, fmt.Errorf("%s ended before it was ready", program)
		case <-giveUp:
			p.stop()
			return nil, fmt.Errorf("%s was not ready within a minute", program)
		case <-time.After(10 * time.Millisecond):
		}
	}
	return p, nil
}

// stop kills the server, since a clean stop would wait for hanging endpoints.
// What it has logged is shown then.
func (p *process) stop() {
	_ = p.cmd.Process.Kill() // It may have exited already.
	<-p.exited
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
