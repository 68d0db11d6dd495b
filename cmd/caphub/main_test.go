package main

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"caphub": main, credentialHelperName: main})
}

// TestScripts runs the command as a user does, each script with a home of its own.
func TestScripts(t *testing.T) {
	pgtest.SkipIfShort(t) // Each script runs "caphub serve", which starts a PostgreSQL of its own.
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			free, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				return err
			}
			env.Vars = append(env.Vars, "HOME="+env.WorkDir, "TZ=UTC", "ESC=\x1b", "HOOK="+free.Addr().String(), "GORACE=atexit_sleep_ms=0",
				"CAPHUB_LISTEN=127.0.0.1:0", "CAPHUB_PLC_URL=http://127.0.0.1:1", "CAPHUB_HANDLE_RESOLVER=http://127.0.0.1:1")
			return free.Close()
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await": await, "capture": capture, "exits": exits, "atcr-hold": atcrHold(t),
		},
	})
}

// await waits until a file has content: await FILE.
func await(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(90 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if data, _ := os.ReadFile(ts.MkAbs(args[0])); len(bytes.TrimSpace(data)) > 0 {
			return
		}
	}
	ts.Fatalf("%s stayed empty", filepath.Base(args[0]))
}

// capture sets a variable to the last word of the output: capture NAME.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	words := strings.Fields(ts.ReadFile("stdout"))
	if len(words) == 0 {
		ts.Fatalf("there is no output to capture")
	}
	ts.Setenv(args[0], words[len(words)-1])
}

// exits runs a program and requires its exit status: exits STATUS PROGRAM ARGS.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); err == nil || err.Error() != "exit status "+args[0] {
		ts.Fatalf("wanted exit status %s, got %v", args[0], err)
	}
}
