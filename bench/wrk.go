package main

import (
	"bufio"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

//go:embed wrk.lua
var wrkScript []byte

// wrk drives loads with the program of that name, which leaves more of the cores to the server than [load.run].
type wrk struct{ program, dir, script string }

// findWrk returns a driver that keeps its files in dir.
func findWrk(dir string) (*wrk, error) {
	program, err := exec.LookPath("wrk")
	if err != nil {
		return nil, errors.New(`wrk is not on the PATH: install it, as with "apt install wrk" or "brew install wrk"`)
	}
	w := &wrk{program: program, dir: dir, script: filepath.Join(dir, "wrk.lua")}
	return w, os.WriteFile(w.script, wrkScript, 0o600)
}

// timing is what one run of wrk measured. Latencies are in ms.
type timing struct{ rate, p50, p99 float64 }

// run sends a load for a length of whole seconds. It fails on a status from 400 and
// on a broken connection, but reads no answer.
func (w *wrk) run(ctx context.Context, l *load, connections int, length time.Duration) (timing, error) {
	if err := w.save(l); err != nil {
		return timing{}, fmt.Errorf("saving the requests for wrk: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, length+patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, w.program,
		"--threads", "1", "--connections", fmt.Sprint(connections), "--timeout", "10s",
		"--duration", fmt.Sprintf("%.0fs", length.Seconds()),
		"--script", w.script, "http://"+l.address, "--", l.file).CombinedOutput()
	if err != nil {
		return timing{}, fmt.Errorf("wrk: %w: %s", err, output)
	}
	return parseTiming(string(output))
}

// save writes the load's requests to a file for the script, unless it has one.
func (w *wrk) save(l *load) error {
	if l.file != "" {
		return nil
	}
	file, err := os.CreateTemp(w.dir, "requests-")
	if err != nil {
		return err
	}
	l.file = file.Name()
	out := bufio.NewWriter(file)
	for _, e := range l.exchanges {
		fmt.Fprintf(out, "%d\n%s", len(e.request), e.request)
	}
	return errors.Join(out.Flush(), file.Close())
}

// parseTiming reads the script's last line, whose times are in µs.
func parseTiming(output string) (timing, error) {
	var answers, elapsed, p50, p99, refused, broken float64
	_, line, _ := strings.Cut(output, "result:")
	_, err := fmt.Sscan(line, &answers, &elapsed, &p50, &p99, &refused, &broken)
	switch {
	case err != nil:
		return timing{}, fmt.Errorf("wrk gave no result: %s", output)
	case refused > 0:
		return timing{}, fmt.Errorf("%.0f of %.0f answers had a status of 400 or more", refused, answers)
	case broken > 0:
		return timing{}, fmt.Errorf("%.0f requests broke off or timed out", broken)
	case answers == 0:
		return timing{}, errors.New("no request was answered")
	}
	return timing{rate: answers / elapsed * 1e6, p50: p50 / 1000, p99: p99 / 1000}, nil
}

// verifiedQuestions is how many answers of a load are verified before a timed run, and again after it.
const verifiedQuestions = 2000

// speed gathers the rounds of one load.
type speed struct{ rate, p50, p99 samples }

// measure adds a round. The verification before it also warms the server up.
func (s *speed) measure(ctx context.Context, w *wrk, l *load, connections int, length time.Duration) error {
	if err := l.verify(ctx, verifiedQuestions); err != nil {
		return fmt.Errorf("before the timed run: %w", err)
	}
	t, err := w.run(ctx, l, connections, length)
	if err != nil {
		return err
	}
	if err := l.verify(ctx, verifiedQuestions); err != nil {
		return fmt.Errorf("after the timed run: %w", err)
	}
	s.rate.add(t.rate)
	s.p50.add(t.p50)
	s.p99.add(t.p99)
	return nil
}
