package rulesfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/caphub/caphub/internal/jsondoc"
)

func tomlToJSON(text []byte) (jsondoc.Value, error) {
	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		cause := strings.TrimPrefix(err.Error(), "toml: ")
		if decoding, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := decoding.Position()
			return nil, fmt.Errorf("line %d: this is not valid TOML: %s", line, cause)
		}
		return nil, fmt.Errorf("this is not valid TOML: %s", cause)
	}
	// A date without an offset becomes a string, which is refused where a time is needed.
	data, err := json.Marshal(tree, json.Deterministic(true))
	if fault, ok := errors.AsType[*json.SemanticError](err); ok {
		line := max(tomlLines(text)[string(fault.JSONPointer)], 1)
		return nil, fmt.Errorf("line %d: JSON has no such value, so no spec can", line)
	}
	if err != nil {
		return nil, err
	}
	return jsondoc.ReadWrapper(data)
}

// tomlWalk notes the line of each key of a valid file, by its JSON Pointer.
type tomlWalk struct {
	lineCounter
	lines  map[string]int
	arrays map[string]int // how many [[tables]] each pointer has had
}

func tomlLines(text []byte) map[string]int {
	w := tomlWalk{lineCounter{text: text}, map[string]int{}, map[string]int{}}
	var parser unstable.Parser
	parser.Reset(text)
	table := ""
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			w.value(w.key(table, node), node.Value())
		}
		if node.Kind == unstable.Table || node.Kind == unstable.ArrayTable {
			table = w.key("", node)
		}
	}
	return w.lines
}

// key returns the pointer of a node's dotted key below a table.
func (w *tomlWalk) key(pointer string, node *unstable.Node) string {
	for parts := node.Key(); parts.Next(); {
		pointer += jsondoc.Pointer(string(parts.Node().Data))
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			w.arrays[pointer]++
		}
		w.note(pointer, parts.Node())
		if n := w.arrays[pointer]; n > 0 {
			pointer += fmt.Sprint("/", n-1)
			w.note(pointer, parts.Node())
		}
	}
	return pointer
}

func (w *tomlWalk) value(pointer string, node *unstable.Node) {
	w.note(pointer, node)
	children := node.Children()
	for i := 0; children.Next(); i++ {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			w.value(w.key(pointer, child), child.Value())
		} else {
			w.value(fmt.Sprint(pointer, "/", i), child)
		}
	}
}

func (w *tomlWalk) note(pointer string, node *unstable.Node) {
	if w.lines[pointer] == 0 {
		w.lines[pointer] = w.at(int(node.Raw.Offset))
	}
}
