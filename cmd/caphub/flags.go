package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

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

// freeText is the annotation of a flag whose value may be empty.
const freeText = "caphub_free_text"

// markFreeText exempts a flag, which must be defined already, from [refuseEmpty].
// It is for a flag that chooses nothing, such as a message.
func markFreeText(flags *pflag.FlagSet, name string) {
	if err := flags.SetAnnotation(name, freeText, []string{"true"}); err != nil {
		panic(err)
	}
}

// refuseEmpty returns an error if a string flag was given as "", unless it is marked
// with [markFreeText]. That keeps an unset shell variable from choosing the flag's
// default, which may be the owner's key or the whole tree.
func refuseEmpty(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(f *pflag.Flag) {
		_, isFreeText := f.Annotations[freeText]
		if f.Value.Type() == "string" && f.Value.String() == "" && !isFreeText {
			err = fmt.Errorf("--%s is empty: give it a value, or leave it out", f.Name)
		}
	})
	return err
}

// fromEnvironment sets each flag that was not given from CAPHUB_ and its name.
func fromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "CAPHUB_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := os.Getenv(name)
		if err != nil || value == "" || f.Changed || f.Name == "help" {
			return
		}
		if flags.Set(f.Name, value) != nil {
			err = fmt.Errorf("%s is not a %s, as --%s needs", name, f.Value.Type(), f.Name)
		}
	})
	return err
}
