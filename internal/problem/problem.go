// Package problem is the one kind of error that is shown to callers: a stable
// code, a sentence with the cause and the mend, and the member at fault.
package problem

import (
	"errors"
	"fmt"
)

// Code tells programs what went wrong. Codes are a lasting promise.
type Code string

// The codes, beside the reasons of a refused decision. Package api gives each its status.
const (
	Malformed           Code = "malformed"
	RepeatedMember      Code = "repeated_member"
	Invalid             Code = "invalid"
	TooLarge            Code = "too_large"
	Unauthenticated     Code = "unauthenticated"
	InvalidToken        Code = "invalid_token"
	NotFound            Code = "not_found"
	UnknownOwner        Code = "unknown_owner"
	MethodNotAllowed    Code = "method_not_allowed"
	Timeout             Code = "timeout"
	Conflict            Code = "conflict"
	PreconditionFailed  Code = "precondition_failed"
	RangeNotSatisfiable Code = "range_not_satisfiable"
	OriginNotAllowed    Code = "origin_not_allowed"
	RateLimited         Code = "rate_limited"
	UpstreamFailed      Code = "upstream_failed"
	UpstreamTimeout     Code = "upstream_timeout"
	LoopDetected        Code = "loop_detected"
	Unavailable         Code = "unavailable"
	Overloaded          Code = "overloaded"
	Internal            Code = "internal"
)

// Error is a problem that a caller can act on.
type Error struct {
	Code Code
	// Detail names the cause and, where there is one, the mend.
	Detail string
	// Pointer is a JSON Pointer to the member at fault, or empty.
	Pointer string
}

func (e *Error) Error() string {
	if e.Pointer == "" {
		return e.Detail
	}
	return e.Pointer + ": " + e.Detail
}

// New returns a problem with a formatted detail.
func New(code Code, format string, args ...any) error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Invalidf returns an [Invalid] problem about the member at pointer.
func Invalidf(pointer, format string, args ...any) error {
	return &Error{Code: Invalid, Pointer: pointer, Detail: fmt.Sprintf(format, args...)}
}

// At says that err arose in the member at pointer, by putting pointer in front of the
// problem's own. An error that is no problem yet becomes an [Invalid] one, and nil stays nil.
func At(pointer string, err error) error {
	if err == nil {
		return nil
	}
	if p, ok := errors.AsType[*Error](err); ok {
		return &Error{Code: p.Code, Detail: p.Detail, Pointer: pointer + p.Pointer}
	}
	return &Error{Code: Invalid, Detail: err.Error(), Pointer: pointer}
}

// AtIndex is [At] for an element of an array.
func AtIndex(i int, err error) error { return At(fmt.Sprintf("/%d", i), err) }

// Recode returns err with the code from replaced by the code to.
func Recode(err error, from, to Code) error {
	if p, ok := errors.AsType[*Error](err); ok && p.Code == from {
		return &Error{Code: to, Detail: p.Detail, Pointer: p.Pointer}
	}
	return err
}

// CodeOf returns the code of a problem, and "" for any other error.
func CodeOf(err error) Code {
	if p, ok := errors.AsType[*Error](err); ok {
		return p.Code
	}
	return ""
}
