package localpg

import (
	"io"
	"os"
	"strings"
)

const (
	// logLimit is the size past which the log is set aside at the next start.
	logLimit = 8 << 20
	// tailLimit bounds how much of the log an error quotes.
	tailLimit = 1500
)

// logSection is the part of the log that one process wrote.
type logSection struct {
	path  string
	start int64
}

// openLog opens the log for appending, and returns the section that starts at its end.
// A log over logLimit is first renamed to log.old, if that is possible.
func openLog(h *home) (*os.File, logSection, error) {
	section := logSection{path: h.path("log")}
	if info, err := os.Stat(section.path); err == nil {
		section.start = info.Size()
	}
	if section.start > logLimit {
		if err := os.Rename(section.path, section.path+".old"); err == nil {
			section.start = 0
		}
	}
	f, err := os.OpenFile(section.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	return f, section, err
}

// tail returns as much of the section's end as it can read.
func (l logSection) tail() string {
	f, err := os.Open(l.path)
	if err != nil {
		return ""
	}
	defer f.Close()
	end, _ := f.Seek(0, io.SeekEnd)
	text, _ := io.ReadAll(io.NewSectionReader(f, max(l.start, end-tailLimit), tailLimit))
	return strings.TrimSpace(string(text))
}
