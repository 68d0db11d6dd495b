package localpg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// clusterNameSetting puts the home's id on the postmaster's command line, which
// unlike its working directory can be read without a capability.
const clusterNameSetting = "cluster_name="

// clearLeftovers ends what an earlier run left of this cluster, and removes its
// pid file: PostgreSQL would not start if that pid had passed to another process.
func (s *Server) clearLeftovers(ctx context.Context) error {
	running, err := s.awaitQuiet(ctx)
	if err != nil {
		return err
	}
	defer running.Close()
	if mayBeHandStarted(readPIDFile(s.home).pid) {
		return nil // PostgreSQL judges the file itself.
	}
	err = os.Remove(pidFilePath(s.home))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot clear up after the last run: %w; run caphub as the user who owns %s", err, s.home.data())
	}
	return nil
}

// awaitQuiet waits until no process of this cluster is left, and tells an
// orphaned postmaster to shut down. It returns running.lock, locked. A program
// that inherits the file passes it to all its children, so the lock is free
// exactly when the last of them has gone.
func (s *Server) awaitQuiet(ctx context.Context) (*os.File, error) {
	path := s.home.path("running.lock")
	failed := func(err error) error {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("cannot take over the database: %w; end the processes that this lists and try again: lsof %q", err, path)
	}
	running, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, failed(err)
	}
	if err := s.lockRunning(ctx, running); err != nil {
		running.Close()
		return nil, failed(err)
	}
	return running, nil
}

// lockRunning polls for the lock on running until shutdownPatience has passed.
func (s *Server) lockRunning(ctx context.Context, running *os.File) error {
	began := time.Now()
	var signalled, reported bool
	for {
		err := syscall.Flock(int(running.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
		if !signalled {
			signalled = s.interruptOrphan()
		}
		waited := time.Since(began)
		switch {
		case waited > shutdownPatience:
			return errors.New("processes of an earlier run are still using it")
		case waited > slowStep && !reported:
			reported = true
			s.reportf("Waiting for the PostgreSQL processes of an earlier run to end")
		}
		if err := pause(ctx, pollInterval); err != nil {
			return err
		}
	}
}

// interruptOrphan signals the process in the pid file only if its command line
// names this very cluster. It reports whether it did.
func (s *Server) interruptOrphan() bool {
	pid := readPIDFile(s.home).pid
	if pid <= 0 {
		return false
	}
	// On Linux the handle stays with the process, should the pid be reused after the check.
	orphan, err := os.FindProcess(pid)
	if err != nil {
		return false
	}
	defer func() { _ = orphan.Release() }()
	line, _ := commandLine(pid)
	if !slices.Contains(strings.Fields(line), clusterNameSetting+s.home.id) {
		return false
	}
	s.reportf("Stopping the PostgreSQL that an earlier run left behind (pid %d)", pid)
	return orphan.Signal(syscall.SIGINT) == nil
}

// mayBeHandStarted reports whether pid could be a PostgreSQL that somebody ran
// on this cluster with pg_ctl or the like, and which therefore holds no lock.
func mayBeHandStarted(pid int) bool {
	pid = max(pid, -pid) // Single-user mode writes its pid negated.
	if pid == 0 || errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
		return false
	}
	line, err := commandLine(pid)
	if err != nil {
		return true
	}
	isPostgres := strings.Contains(line, "postgres") || strings.Contains(line, "postmaster")
	return isPostgres && !strings.Contains(line, clusterNameSetting+idPrefix)
}

func commandLine(pid int) (string, error) {
	line, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	if err != nil {
		line, err = exec.Command("ps", "-ww", "-o", "command=", "-p", strconv.Itoa(pid)).Output()
	}
	return strings.ReplaceAll(string(line), "\x00", " "), err
}

// pidFile is what postmaster.pid says. It is zero if the file is missing or garbled.
type pidFile struct {
	pid             int
	ready, stopping bool
}

func pidFilePath(h *home) string { return filepath.Join(h.data(), "postmaster.pid") }

func readPIDFile(h *home) pidFile {
	text, _ := os.ReadFile(pidFilePath(h))
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	pid, _ := strconv.Atoi(lines[0])
	status := lines[len(lines)-1]
	return pidFile{pid: pid, ready: status == "ready", stopping: status == "stopping"}
}
