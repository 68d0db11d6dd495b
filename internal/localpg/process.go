package localpg

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// process is a running initdb or postmaster.
type process struct {
	cmd   *exec.Cmd
	group int // the watchdog's process group, or else its own
	log   logSection
	done  chan struct{} // closed once cmd.ProcessState is set
}

// spawn starts one of PostgreSQL's programs on the cluster in dataDir. The
// context bounds the spawning, not the program.
func (s *Server) spawn(ctx context.Context, program, dataDir string, args []string) (*process, error) {
	failed := func(err error) error {
		return fmt.Errorf("cannot run %s: %w; check that it is still installed and that %s is writable", program, err, s.home.dir)
	}
	dir, err := os.Open(dataDir)
	if err != nil {
		return nil, failed(err)
	}
	defer dir.Close()
	path, err := s.account.pathTo(ctx, dir)
	if err != nil {
		return nil, err
	}
	running, err := s.awaitQuiet(ctx)
	if err != nil {
		return nil, err
	}
	defer running.Close()
	// A file, not a pipe, so that an orphan can go on writing.
	output, section, err := openLog(s.home)
	if err != nil {
		return nil, failed(err)
	}
	defer output.Close()

	cmd := s.account.command(context.WithoutCancel(ctx), s.Tool(program), append([]string{"-D", path}, args...)...)
	cmd.Stdout, cmd.Stderr = output, output
	// dir comes first, for inheritedDir. With running, the program and its children hold that lock.
	cmd.ExtraFiles = []*os.File{dir, running}
	stopWatchdog := func() {}
	if s.opts.Disposable || s.opts.tethered {
		if cmd.SysProcAttr.Pgid, stopWatchdog, err = startWatchdog(s.socketDir); err != nil {
			return nil, failed(err)
		}
	}
	if err := cmd.Start(); err != nil {
		stopWatchdog()
		return nil, failed(err)
	}
	p := &process{
		cmd:   cmd,
		group: cmp.Or(cmd.SysProcAttr.Pgid, cmd.Process.Pid),
		log:   section,
		done:  make(chan struct{}),
	}
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome.
		stopWatchdog()
		close(p.done)
	}()
	return p, nil
}

// endWith sends a signal and reports whether the process exited in time.
func (p *process) endWith(signal syscall.Signal, patience time.Duration) bool {
	_ = p.cmd.Process.Signal(signal) // It may have exited already.
	select {
	case <-p.done:
		return true
	case <-time.After(patience):
		return false
	}
}

// signalGroup reaches initdb's children as well as initdb.
func (p *process) signalGroup(signal syscall.Signal) {
	select {
	case <-p.done:
	default:
		_ = syscall.Kill(-p.group, signal)
	}
}

// failure describes a process that has exited.
func (p *process) failure(what string) error {
	return fmt.Errorf("%s (%s):\n%s\nmend what it reports and try again; the whole log is %s", what, p.cmd.ProcessState, p.log.tail(), p.log.path)
}
