package localpg

import (
	"os/exec"
	"syscall"
)

// watchdogScript waits for its input to close, which the kernel does however
// this process dies. It then signals its own process group, and so can never
// hit a process that has merely inherited an old pid.
const watchdogScript = `trap '' QUIT; read -r _; kill -s QUIT 0; rm -rf -- "$1"`

// startWatchdog returns a process group whose members are told to quit when
// this process dies, unless stop is called first.
func startWatchdog(socketDir string) (group int, stop func(), err error) {
	cmd := exec.Command("/bin/sh", "-c", watchdogScript, "sh", socketDir)
	cmd.Env = []string{"PATH=/usr/bin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := cmd.StdinPipe(); err != nil { // cmd holds it open until Wait.
		return 0, nil, err
	}
	if err := cmd.Start(); err != nil {
		return 0, nil, err
	}
	return cmd.Process.Pid, func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}, nil
}
