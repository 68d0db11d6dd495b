// Package client is the Go client of a caphub.
//
// A [Client] talks to one owner's part of one hub, as one caller. What the hub
// refuses comes back as an [*Error]. Lists are iterators that fetch page after page.
package client

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"time"

	"github.com/caphub/caphub/capspec"
)

// Client is safe for concurrent use. Its fields must not change once it is in
// use; a copy may have others.
type Client struct {
	// URL is the hub's public URL, such as "https://hub.example.com".
	URL string
	// Owner is the DID whose data and rules the client is about.
	Owner capspec.DID
	// Tokens authenticates the caller. Nil is anonymous.
	Tokens TokenSource
	// HTTP sends the requests. Nil is a client with a time-out of two minutes.
	HTTP *http.Client
}

// TokenSource gives bearer tokens. [*Key] and [Token] are two.
type TokenSource interface {
	// Token returns a token that the hub at the URL audience accepts now.
	Token(ctx context.Context, audience string) (string, error)
}

// Token is a bearer token that was made elsewhere, such as by a PDS or an OIDC provider.
type Token string

// Token returns t itself.
func (t Token) Token(context.Context, string) (string, error) { return string(t), nil }

// Error is a refusal by the hub.
type Error struct {
	// Status is the HTTP status.
	Status int `json:"status"`
	// Code is stable. For a 403 it is the reason of the decision.
	Code string `json:"code"`
	// Detail names the cause and the mend.
	Detail string `json:"detail"`
	// Pointer is a JSON Pointer to the member at fault, or empty.
	Pointer string `json:"pointer,omitempty"`
	// RequestAccess, in a 403, is the URL at which to ask for access. [Client.Ask] does.
	RequestAccess string `json:"request_access,omitempty"`
}

func (e *Error) Error() string {
	if e.Pointer != "" {
		return fmt.Sprintf("%s at %s: %s", e.Code, e.Pointer, e.Detail)
	}
	return e.Code + ": " + e.Detail
}

var defaultHTTP = &http.Client{
	Timeout: 2 * time.Minute,
	// A hub never redirects, and a token is for one audience only.
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Collect returns all the items of a list.
func Collect[T any](items iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}
