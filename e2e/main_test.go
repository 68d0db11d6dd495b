//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/caphub/caphub/internal/pgtest"
)

const commandSource = "../cmd/caphub"

var (
	// sharedDir holds what is made once for all tests.
	sharedDir string
	binary    string
)

func TestMain(m *testing.M) {
	code, err := runTests(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "e2e:", err)
	}
	os.Exit(code)
}

func runTests(m *testing.M) (code int, err error) {
	flag.Parse()
	if testing.Short() { // Every test that would use the binary is skipped.
		return pgtest.Main(m), nil
	}
	if sharedDir, err = os.MkdirTemp("", "caphub-e2e-"); err != nil {
		return 1, err
	}
	defer os.RemoveAll(sharedDir)
	binary = filepath.Join(sharedDir, "caphub")
	if err := build(binary); err != nil {
		return 1, err
	}
	return pgtest.Main(m), nil
}

func build(file string, flags ...string) error {
	args := append([]string{"build", "-buildvcs=false", "-pgo=off", "-ldflags=-w", "-o", file}, flags...)
	if output, err := exec.Command("go", append(args, commandSource)...).CombinedOutput(); err != nil {
		return fmt.Errorf("building caphub: %w\n%s", err, output)
	}
	return nil
}
