package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// process is a running server.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// command prepares an installed program. Of the environment it gets only the Go
// runtime's settings, so that no variable configures one server and not the others.
func (l *lab) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(l.binDir(), program), args...)
	cmd.Dir, cmd.Env = l.dir, []string{"HOME=" + l.dir, "TMPDIR=" + l.dir}
	for _, name := range []string{"GOGC", "GOMAXPROCS"} {
		cmd.Env = append(cmd.Env, name+"="+os.Getenv(name))
	}
	return cmd
}

// start returns once the server answers readyURL.
func (l *lab) start(ctx context.Context, readyURL, program string, args ...string) (*process, error) {
	var output bytes.Buffer
	p := &process{cmd: l.command(ctx, program, args...), exited: make(chan struct{})}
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
	for giveUp := time.After(time.Minute); call(ctx, http.MethodGet, readyURL, "", nil, nil) != nil; {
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

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// call is for setting a server up. It decodes the answer into out, unless that is nil.
func call(ctx context.Context, method, url, token string, body []byte, out any) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return err
	case resp.StatusCode/100 != 2:
		return fmt.Errorf("%s %s: %s: %.300s", method, url, resp.Status, answer)
	case out != nil:
		return json.Unmarshal(answer, out)
	}
	return nil
}

func jsonArray(items []string) []byte { return []byte("[" + strings.Join(items, ",") + "]") }
