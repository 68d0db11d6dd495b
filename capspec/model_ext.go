package capspec

import (
	"fmt"
	"math"
	"strconv"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// Ext is the "ext" of a spec.
type Ext struct {
	Callbacks []Callback
	// MinSize and MaxSize bound the total bytes of a store after a write that
	// the spec allows. Nil is no bound.
	MinSize, MaxSize *int64
	// Other holds the members that the hub does not read.
	Other Values
}

func (e *Ext) admits(storeBytes int64) bool {
	return (e.MinSize == nil || storeBytes >= *e.MinSize) && (e.MaxSize == nil || storeBytes <= *e.MaxSize)
}

// extMembers are the members of "ext" that the hub reads.
var extMembers = []string{"callbacks", "min_size", "max_size"}

func (e *Ext) read(v jsondoc.Value) error {
	other := map[string]Value{}
	for key, value := range v.Members() {
		var err error
		name := string(key)
		switch name {
		case "callbacks":
			e.Callbacks, err = jsondoc.Each(value, maxCallbacks, "callbacks", parseCallback)
		case "min_size":
			e.MinSize, err = parseSize(value)
		case "max_size":
			e.MaxSize, err = parseSize(value)
		default:
			other[name] = valueOf(value)
		}
		if err != nil {
			return problem.At(jsondoc.Pointer(name), err)
		}
	}
	if e.MinSize != nil && !e.admits(*e.MinSize) {
		return problem.Invalidf("/min_size", `"min_size" is above "max_size", so no write could pass`)
	}
	if len(other) > 0 {
		e.Other = NewValues(other)
	}
	return nil
}

func parseSize(v jsondoc.Value) (*int64, error) {
	size, err := strconv.ParseInt(string(v), 10, 64)
	if err != nil { // perhaps 1e6 or 100.0
		f, _ := strconv.ParseFloat(string(v), 64)
		size = int64(min(f, math.MaxInt64/2))
	}
	if v.Kind() != jsondoc.Number || size < 0 || !jsondoc.SameNumber(string(v), strconv.FormatInt(size, 10)) {
		return nil, fmt.Errorf("a size is a whole number of bytes from 0 to %d", math.MaxInt64)
	}
	return &size, nil
}

// json is absent for an empty Ext.
func (e *Ext) json() jsondoc.Value {
	var out jsondoc.Builder
	if len(e.Callbacks) > 0 {
		out.Add("callbacks", jsondoc.List(e.Callbacks, Callback.json))
	}
	if e.MinSize != nil {
		out.Add("min_size", Int(*e.MinSize).json())
	}
	if e.MaxSize != nil {
		out.Add("max_size", Int(*e.MaxSize).json())
	}
	e.Other.addTo(&out)
	if out.Empty() {
		return nil
	}
	return out.Value()
}
