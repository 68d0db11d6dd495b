package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

const specHeader = "CAP_ID\tGRANTEE\tPATH\tALLOW\tDENY\tNOTES"

func specRow(name func(string) string) func(*capspec.Spec) []string {
	return func(s *capspec.Spec) []string {
		return []string{
			s.ID.String(), name(describeGrantee(s.Grantee)), s.Path.String(),
			levelsIfAny(s.Allow), levelsIfAny(s.Deny), describeSpec(s),
		}
	}
}

func levelsIfAny(levels crudx.Set) string {
	if levels == crudx.None {
		return ""
	}
	return levels.String()
}

func describeGrantee(g capspec.Grantee) string {
	if keys := g.Keys(); g.DID() == "" && len(keys) > 0 {
		return fmt.Sprintf("{document with %.24s…}", keys[0])
	}
	return g.String()
}

func describeFilters(object, arguments capspec.Values) (notes []string) {
	for name, value := range object.All() {
		notes = append(notes, fmt.Sprintf("object %s=%s", name, value))
	}
	for name, value := range arguments.All() {
		notes = append(notes, fmt.Sprintf("arg %s=%s", name, value))
	}
	return notes
}

// describeSpec sums up all that a spec says beside its id, grantee, path and levels,
// which have columns of their own.
func describeSpec(s *capspec.Spec) string {
	notes := describeFilters(s.ObjectFilters, s.ArgumentFilters)
	add := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	if s.Label != "" {
		notes = slices.Insert(notes, 0, strconv.Quote(s.Label))
	}
	if s.Ext.MinSize != nil {
		add("min %d bytes", *s.Ext.MinSize)
	}
	if s.Ext.MaxSize != nil {
		add("max %d bytes", *s.Ext.MaxSize)
	}
	for _, callback := range s.Ext.Callbacks {
		if callback.Pull {
			add("may pull notifications of %s", callback.Events)
		} else {
			add("notifies %s of %s", callback.Target(), callback.Events)
		}
	}
	if cause := s.Unreadable(); cause != "" {
		add("UNREADABLE (%s)", cause)
	}
	for _, pattern := range s.Within() {
		add("only within %s", pattern)
	}
	if s.NotYetValid(time.Now()) {
		add("starts %s", formatTime(s.NotBefore))
	}
	switch {
	case s.Expired(time.Now()):
		add("expired")
	case !s.ExpiresAt.IsZero():
		add("until %s", formatTime(s.ExpiresAt))
	}
	if s.Delegable {
		add("delegable")
	}
	if s.Parent != uuid.Nil {
		add("delegated from %s", s.Parent)
	}
	if s.Source != "" {
		add("from %s", s.Source)
	}
	return strings.Join(notes, ", ")
}

// summarize puts a spec in one line.
func summarize(s *capspec.Spec, name func(string) string) string {
	line := name(describeGrantee(s.Grantee)) + " " + s.Path.String()
	if s.Allow != crudx.None {
		line += " allow " + s.Allow.String()
	}
	if s.Deny != crudx.None {
		line += " deny " + s.Deny.String()
	}
	if notes := describeSpec(s); notes != "" {
		line += " (" + notes + ")"
	}
	return line
}
