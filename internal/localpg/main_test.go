package localpg

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

const (
	patience = time.Minute
	// With ownerDirVariable set, the test binary plays a caphub that tests can kill.
	ownerDirVariable = "LOCALPG_TEST_OWNER_DIR"
	ownerBinVariable = "LOCALPG_TEST_OWNER_BIN"
)

func TestMain(m *testing.M) {
	dir := os.Getenv(ownerDirVariable)
	if dir == "" {
		os.Exit(m.Run())
	}
	if err := playOwner(dir); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// playOwner prints its URL, acknowledges each interrupt, and stops when its input closes.
func playOwner(dir string) error {
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt)
	opts := Options{Dir: dir}
	if bin := os.Getenv(ownerBinVariable); bin != "" {
		opts.BinDirs = []string{bin}
	}
	s, err := Start(context.Background(), opts)
	if err != nil {
		return err
	}
	fmt.Println(s.URL())
	go func() {
		for range interrupts {
			fmt.Println("draining")
		}
	}()
	_, _ = io.Copy(io.Discard, os.Stdin)
	return s.Stop()
}

type owner struct {
	cmd    *exec.Cmd
	output *bufio.Scanner
}

// skipIfShort is for the tests that start a real PostgreSQL.
func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out the tests that need PostgreSQL")
	}
}

func startOwner(t *testing.T, dir, binDir string) owner {
	t.Helper()
	skipIfShort(t)
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), ownerDirVariable+"="+dir, ownerBinVariable+"="+binDir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = input.Close()
		_ = cmd.Wait()
	})
	return owner{cmd, bufio.NewScanner(output)}
}

func (o owner) line(t *testing.T) string {
	t.Helper()
	require.True(t, o.output.Scan(), "the owner exited")
	return o.output.Text()
}

func (o owner) kill(t *testing.T) {
	t.Helper()
	require.NoError(t, o.cmd.Process.Kill())
	require.Error(t, o.cmd.Wait())
}

func start(t *testing.T, opts Options) *Server {
	t.Helper()
	skipIfShort(t)
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	defer cancel()
	s, err := Start(ctx, opts)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Stop()) })
	return s
}

func disposable(t *testing.T) Options { return Options{Dir: t.TempDir(), Disposable: true} }

func query(t *testing.T, url, sql string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	require.NoError(t, err)
	defer conn.Close(t.Context())
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	require.NoError(t, err)
	if rows := results[0].Rows; len(rows) > 0 {
		return string(rows[0][0])
	}
	return ""
}

func writeNote(t *testing.T, url string) {
	t.Helper()
	query(t, url, "CREATE TABLE notes AS SELECT 'café' AS body")
}

func requireNote(t *testing.T, url string) {
	t.Helper()
	require.Equal(t, "café", query(t, url, "SELECT body FROM notes"))
}

// publicDir is a temporary folder that every account can read.
func publicDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/tmp", "localpg-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	require.NoError(t, os.Chmod(dir, 0o755))
	return dir
}

func writeScript(t *testing.T, path, body string) {
	t.Helper()
	// A fork in a parallel test would hold the file open for writing, and Linux would not run it.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	require.NoError(t, os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o755))
	require.NoError(t, os.Chmod(path, 0o755))
}

// transcript collects progress lines.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (r *transcript) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *transcript) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}
