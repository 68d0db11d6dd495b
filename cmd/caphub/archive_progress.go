package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

const (
	progressInterval = 200 * time.Millisecond
	// clearLine takes a terminal's cursor to the start of an empty line.
	clearLine = "\r\x1b[K"
)

// progress counts the bytes that are written to it, and shows them in one line of a terminal.
type progress struct {
	verb string
	// total is 0 if it is not known.
	total int64

	// mu guards the rest. net/http may still read a body after the answer has come.
	mu sync.Mutex
	// terminal is nil if nothing is shown.
	terminal io.Writer
	bytes    int64
	shownAt  time.Time
}

// newProgress shows nothing unless standard error is a terminal.
func newProgress(verb string, total int64) *progress {
	p := &progress{verb: verb, total: total}
	if isTerminal(os.Stderr) {
		p.terminal = os.Stderr
	}
	return p
}

func (p *progress) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bytes += int64(len(data))
	if p.terminal == nil || time.Since(p.shownAt) < progressInterval && p.bytes != p.total {
		return len(data), nil
	}
	p.shownAt = time.Now()
	line := p.verb + " " + byteSize(p.bytes)
	if p.total > 0 {
		line += fmt.Sprintf(" of %s (%d%%)", byteSize(p.total), 100*p.bytes/p.total)
	}
	fmt.Fprint(p.terminal, clearLine, line)
	return len(data), nil
}

func (p *progress) moved() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bytes
}

// end takes the line away.
func (p *progress) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.terminal != nil && !p.shownAt.IsZero() {
		fmt.Fprint(p.terminal, clearLine)
	}
	p.terminal = nil
}

func byteSize(bytes int64) string {
	switch size := float64(bytes); {
	case bytes >= 1<<30:
		return fmt.Sprintf("%.2f GiB", size/(1<<30))
	case bytes >= 1<<20:
		return fmt.Sprintf("%.1f MiB", size/(1<<20))
	default:
		return fmt.Sprintf("%.1f KiB", size/(1<<10))
	}
}
