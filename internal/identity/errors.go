// Package identity finds out who a caller is. A [Resolver] fetches DID documents,
// a [Verifier] checks bearer tokens against them or against an [OIDC] provider,
// and [Accounts] looks up atproto handles and PDSes.
//
// A lookup fails in one of two ways. [ErrNotFound] means that the identity is known
// not to exist. [ErrUnavailable] means that nothing could be learnt about it.
package identity

import (
	"errors"
	"fmt"
)

var (
	// ErrNotFound means that a DID has no usable document or no PDS, or that a
	// handle names no account. [Verifier.Verify] never returns it.
	ErrNotFound = errors.New("identity not found")
	// ErrUnavailable means that a lookup failed, and may work later.
	ErrUnavailable = errors.New("identity lookup failed")
	// ErrInvalidToken means that a token proves nothing. The text never holds the token.
	ErrInvalidToken = errors.New("invalid token")
	// ErrThrottled means that the caller's address has caused too much work.
	ErrThrottled = errors.New("too many requests")
)

func notFound(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrNotFound, fmt.Errorf(format, args...))
}

func unavailable(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrUnavailable, fmt.Errorf(format, args...))
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalidToken, fmt.Errorf(format, args...))
}
