// Package crudx is the set of the five permission levels: create, read, update,
// delete and execute.
//
// A set is written as letters in either case, with hyphens ignored ("C--DX",
// "cdx"), or as a number from 0 to 31 in which C is 1, R is 2, U is 4, D is 8 and
// X is 16. It is always printed in the five-character form.
package crudx

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// Set is a set of levels. A Set with exactly one level is an operation.
type Set uint8

// The five levels, and the sets of none and all of them.
const (
	Create Set = 1 << iota
	Read
	Update
	Delete
	Execute

	None Set = 0
	All      = Create | Read | Update | Delete | Execute
)

const letters = "CRUDX"

var (
	names  = [...]string{"create", "read", "update", "delete", "execute"}
	events = [...]string{"created", "read", "updated", "deleted", "executed"}
)

// Parse reads a set written as letters or as a number.
func Parse(s string) (Set, error) {
	if s == "" {
		return None, errors.New(`levels are empty: write letters out of "CRUDX", or "-----" for none`)
	}
	if '0' <= s[0] && s[0] <= '9' {
		return parseNumber(s)
	}
	var set Set
	for _, r := range s {
		if r == '-' {
			continue
		}
		i := strings.IndexRune(letters+"crudx", r)
		if i < 0 {
			return None, fmt.Errorf(`%q in %q is not a level: use letters out of "CRUDX"`, r, s)
		}
		level := Set(1) << (i % len(letters))
		if set.Has(level) {
			return None, fmt.Errorf(`%q is repeated in %q: give each letter of "CRUDX" once`, r, s)
		}
		set |= level
	}
	return set, nil
}

func parseNumber(s string) (Set, error) {
	n, err := strconv.ParseUint(s, 10, len(letters)) // One bit for each level, so at most 31.
	if err != nil || len(s) > 1 && s[0] == '0' {
		return None, fmt.Errorf(`%q is not a set of levels: use a whole number from 0 to 31 without leading zeros, or letters out of "CRUDX"`, s)
	}
	return Set(n), nil
}

// ParseOperation reads one level, given as its letter or its name in any case.
func ParseOperation(s string) (Set, error) {
	for i, name := range names {
		if strings.EqualFold(s, name) || strings.EqualFold(s, letters[i:i+1]) {
			return 1 << i, nil
		}
	}
	return None, fmt.Errorf("%q is not an operation: use one letter of CRUDX, or create, read, update, delete or execute", s)
}

// ParseEvent reads the name of an event, such as "created", as its level.
func ParseEvent(s string) (Set, error) {
	for i, event := range events {
		if s == event {
			return 1 << i, nil
		}
	}
	return None, fmt.Errorf("%q is not an event: use created, read, updated, deleted or executed", s)
}

// Has reports whether s holds every level of other.
func (s Set) Has(other Set) bool { return s&other == other }

// IsOperation reports whether s is exactly one level.
func (s Set) IsOperation() bool { return All.Has(s) && bits.OnesCount8(uint8(s)) == 1 }

// Levels yields each level of s, in the order CRUDX.
func (s Set) Levels() iter.Seq[Set] {
	return func(yield func(Set) bool) {
		for level := Create; level <= Execute; level <<= 1 {
			if s.Has(level) && !yield(level) {
				return
			}
		}
	}
}

// Name returns the name of an operation, such as "create", and "" for any other set.
func (s Set) Name() string { return s.word(&names) }

// Event returns the event of an operation, such as "created", and "" for any other set.
func (s Set) Event() string { return s.word(&events) }

func (s Set) word(words *[len(letters)]string) string {
	if !s.IsOperation() {
		return ""
	}
	return words[bits.TrailingZeros8(uint8(s))]
}

// String returns the five-character form, such as "CR--X".
func (s Set) String() string {
	out := []byte("-----")
	for i := range out {
		if s.Has(1 << i) {
			out[i] = letters[i]
		}
	}
	return string(out)
}

// MarshalText writes the five-character form.
func (s Set) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what [Parse] reads.
func (s *Set) UnmarshalText(text []byte) (err error) {
	*s, err = Parse(string(text))
	return err
}

// UnmarshalJSON reads a JSON string or number.
func (s *Set) UnmarshalJSON(data []byte) (err error) {
	var text string
	if json.Unmarshal(data, &text) == nil {
		*s, err = Parse(text)
	} else {
		*s, err = parseNumber(string(data))
	}
	return err
}
