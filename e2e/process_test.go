//go:build linux

package e2e

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
)

// installed returns the path of a program from a system package.
func installed(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	require.Empty(t, os.Getenv("CI"), "%s is not installed, and with CI set no test may be skipped", name)
	t.Skipf("install %s to run this test", name)
	return ""
}

// freeAddress returns a port on a loopback address of its own. While its server
// is down, no other program takes the port or gets what is sent to it.
func freeAddress(t *testing.T) string {
	octet := func() byte { return 1 + rand.N[byte](254) }
	listener, err := net.Listen("tcp", netip.AddrFrom4([4]byte{127, octet(), octet(), octet()}).String()+":0")
	require.NoError(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

func accepts(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// command prepares a program that has none of the developer's settings, and that
// is told to end if the test binary dies.
func command(t *testing.T, program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	return cmd
}

// succeeds runs a command to its end, and returns its standard output.
func succeeds(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	require.NoError(t, err, "%s: %s", filepath.Base(cmd.Path), &stderr)
	return string(output)
}

// fails requires that a command ends in failure, and says why in the given words.
func fails(t *testing.T, cmd *exec.Cmd, words string) {
	t.Helper()
	p := spawn(t, cmd)
	require.NotZero(t, p.wait(), "%s", p.output())
	require.Contains(t, p.output(), words)
}

// process is a program in the background.
type process struct {
	t    *testing.T
	cmd  *exec.Cmd
	log  string
	done chan struct{}
}

// spawn starts a command that ends with the test at the latest. A test that
// fails shows the end of its output.
func spawn(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	// With a pipe, Wait would last as long as any child that the program leaves behind.
	log, err := os.Create(filepath.Join(t.TempDir(), "output"))
	require.NoError(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	require.NoError(t, cmd.Start())
	p := &process{t: t, cmd: cmd, log: log.Name(), done: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome
		close(p.done)
	}()
	t.Cleanup(func() {
		if t.Failed() {
			output := p.output()
			t.Logf("%s (pid %d):\n%s", filepath.Base(cmd.Path), cmd.Process.Pid, output[max(0, len(output)-3000):])
		}
		// Either signal fails only for a process that has ended.
		_ = cmd.Process.Signal(syscall.SIGCONT)
		_ = cmd.Process.Signal(syscall.SIGINT)
		defer func() { _ = cmd.Process.Kill() }()
		p.wait()
	})
	return p
}

func (p *process) output() string {
	output, err := os.ReadFile(p.log)
	require.NoError(p.t, err)
	return string(output)
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// await waits until the process is ready, and fails as soon as it ends instead.
func (p *process) await(ready func() bool) {
	p.t.Helper()
	hubtest.Eventually(p.t, p.cmd.Path+" is ready", func() bool {
		require.False(p.t, p.ended(), "%s has ended", p.cmd.Path)
		return ready()
	})
}

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(signal))
}

// wait returns the exit code, which is -1 after death by a signal.
func (p *process) wait() int {
	p.t.Helper()
	hubtest.Eventually(p.t, p.cmd.Path+" has ended", p.ended)
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) endWith(signal syscall.Signal) int {
	p.t.Helper()
	p.signal(signal)
	return p.wait()
}
