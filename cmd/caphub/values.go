package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/caphub/caphub/capspec"
)

const valuesHelp = "`name=text`, or name:=JSON for a number, true, false or a list; may be repeated"

// valuesFlag gathers name=text and name:=JSON.
type valuesFlag struct{ capspec.Values }

func (f *valuesFlag) Type() string   { return "name=text" }
func (f *valuesFlag) String() string { return "" }

func (f *valuesFlag) Set(s string) (err error) {
	name, text, ok := strings.Cut(s, "=")
	name, isJSON := strings.CutSuffix(name, ":")
	value := capspec.Text(text)
	switch {
	case !ok || name == "":
		return errors.New("write name=text or name:=JSON")
	case !f.Get(name).IsZero():
		return fmt.Errorf("%q is given twice; for a list, write %s:='[\"a\",\"b\"]'", name, name)
	case isJSON:
		value, err = capspec.ParseValue([]byte(text))
	}
	f.Values = f.With(name, value)
	return err
}

// orNil returns the values if there are any.
func (f *valuesFlag) orNil() *capspec.Values {
	if f.IsZero() {
		return nil
	}
	return &f.Values
}

// parsedFlag is a flag that its type's own parser reads.
type parsedFlag[T any] struct {
	value *T
	parse func(string) (T, error)
}

func parsed[T any](value *T, parse func(string) (T, error)) parsedFlag[T] {
	return parsedFlag[T]{value, parse}
}

func (f parsedFlag[T]) Type() string   { return "value" }
func (f parsedFlag[T]) String() string { return "" }

func (f parsedFlag[T]) Set(s string) (err error) {
	*f.value, err = f.parse(s)
	return err
}

// timeFromNow returns a parser for an RFC 3339 time or a span, such as "90m" or
// "7d", that goes forward from now or, with a direction of -1, back.
func timeFromNow(direction time.Duration) func(string) (time.Time, error) {
	return func(s string) (time.Time, error) {
		span, err := time.ParseDuration(s)
		if days, ok := strings.CutSuffix(s, "d"); ok {
			var n uint64
			n, err = strconv.ParseUint(days, 10, 16)
			span = time.Duration(n) * 24 * time.Hour
		}
		if err == nil && span > 0 {
			return time.Now().Add(direction * span).Truncate(time.Second), nil
		}
		t, err := capspec.ParseTime(s)
		if err != nil {
			err = fmt.Errorf(`%w, or a span such as "90m" or "7d"`, err)
		}
		return t, err
	}
}
