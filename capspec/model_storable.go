package capspec

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// The checks in this file are for input only. Reading a stored spec makes none of
// them, so one can be added without making anything unreadable.

// CheckStorable refuses a spec that a hub must not store, however it was made:
// one that would not read back equal, or that could not do what it says.
func (s *Spec) CheckStorable() error {
	if cause := s.Unreadable(); cause != "" {
		return problem.New(problem.Invalid, "the spec cannot be read (%s): write it anew", cause)
	}
	if err := s.checkUsable(); err != nil {
		return err
	}
	written := s.MarshalUnder(Path{})
	var read Spec
	if err := read.UnmarshalJSON(written); err != nil {
		return problem.New(problem.Invalid, "the spec would not read back once stored: %v", err)
	}
	if !bytes.Equal(read.MarshalUnder(Path{}), written) {
		return problem.New(problem.Invalid, "the spec would read back as another once stored: write its grantee and path plainly")
	}
	return nil
}

// checkUsable refuses a spec that could not do what it says.
func (s *Spec) checkUsable() error {
	if s.Grantee.kind == granteePDS {
		if _, err := PDSOrigin(s.Grantee.name()); err != nil {
			return problem.At("/did", err)
		}
	}
	for i, callback := range s.Ext.Callbacks {
		if err := checkText(callback.URI); err != nil {
			return problem.At(fmt.Sprintf("/ext/callbacks/%d/uri", i), err)
		}
	}
	for name := range s.Ext.Other.All() {
		if err := checkNotMisspelt(name); err != nil {
			return problem.At("/ext"+jsondoc.Pointer(name), err)
		}
	}
	return nil
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// foldName makes "max_size", "maxSize" and "Max-Size" the same.
func foldName(name string) string { return strings.ToLower(separators.Replace(name)) }

// checkNotMisspelt refuses "maxSize", a stray "expires_at" and their like, which
// would be kept as foreign members while the restriction silently did not hold.
func checkNotMisspelt(name string) error {
	folded := foldName(name)
	for _, meant := range extMembers {
		if foldName(meant) == folded {
			return fmt.Errorf("%q would be ignored: write %q", name, meant)
		}
	}
	for _, meant := range specMembers {
		if meant.restricts && foldName(meant.name) == folded {
			return fmt.Errorf(`%q would be ignored inside "ext": write %q beside it`, name, meant.name)
		}
	}
	return nil
}
