package rulesfile

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// document is a file of either format as JSON, with the way back to its lines.
type document struct {
	name  string
	value jsondoc.Value
	// lines returns the line of each JSON Pointer. It reads the whole file again, so it
	// is called only when a line is to be shown.
	lines func() map[string]int
}

// jsonStart tells JSON from TOML, which can start with "[" too.
var jsonStart = regexp.MustCompile(`^\s*(\{|\[\s*[\]{])`)

// readDocument reads a file in the format that its name says, or else its content.
func readDocument(name string, data []byte) (*document, error) {
	d := &document{name: name}
	err := d.decode(data)
	if p, ok := errors.AsType[*problem.Error](err); ok {
		err = errors.New(p.Detail) // it has its line already
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return d, nil
}

func (d *document) decode(data []byte) error {
	text, err := jsondoc.Text(data)
	if err != nil {
		return err
	}
	extension := strings.ToLower(filepath.Ext(d.name))
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		d.value = jsondoc.Value("{}")
	case extension == ".json" || extension != ".toml" && jsonStart.Match(text):
		d.value, err = jsondoc.ReadWrapper(text)
		d.lines = func() map[string]int { return jsonLines(text) }
	default:
		d.value, err = tomlToJSON(text)
		d.lines = func() map[string]int { return tomlLines(text) }
	}
	return err
}

// locate gives a problem the line of its pointer, or of the nearest thing around it.
func (d *document) locate(err error) error {
	p, ok := errors.AsType[*problem.Error](err)
	if !ok {
		return err
	}
	lines := d.lines()
	pointer := jsontext.Pointer(p.Pointer)
	for pointer != "" && lines[string(pointer)] == 0 {
		pointer = pointer.Parent()
	}
	return fmt.Errorf("%s: line %d: %w", d.name, max(lines[string(pointer)], 1), p)
}

func jsonLines(text []byte) map[string]int {
	lines := map[string]int{}
	counter := lineCounter{text: text}
	decoder := jsontext.NewDecoder(bytes.NewReader(text))
	for {
		if _, err := decoder.ReadToken(); err != nil {
			return lines
		}
		if pointer := string(decoder.StackPointer()); lines[pointer] == 0 {
			lines[pointer] = counter.at(int(decoder.InputOffset()))
		}
	}
}

// lineCounter finds the lines of offsets that come in rising order.
type lineCounter struct {
	text           []byte
	offset, breaks int
}

func (c *lineCounter) at(offset int) int {
	if offset > c.offset {
		c.breaks += bytes.Count(c.text[c.offset:offset], []byte("\n"))
		c.offset = offset
	}
	return c.breaks + 1
}
