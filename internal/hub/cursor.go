package hub

import (
	"bytes"
	"context"
	"crypto/cipher"
	"encoding/base64"
	"strconv"

	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

var errBadCursor = problem.New(problem.Malformed, `the cursor is not one of this list's: follow the "next" link as it is`)

// sealer encrypts text, such as the place where a filtered listing stopped: a path
// that the caller must not learn.
type sealer struct{ aead cipher.AEAD }

func newSealer(key []byte) (sealer, error) {
	aead, err := hubkeys.NewAEAD(key)
	return sealer{aead}, err
}

func (c sealer) seal(place string) string {
	const step = 64 // hides the length
	padded := append([]byte(place), make([]byte, step-len(place)%step)...)
	return base64.RawURLEncoding.EncodeToString(c.aead.Seal(nil, nil, padded, nil))
}

func (c sealer) open(cursor string) (string, error) {
	if cursor == "" {
		return "", nil
	}
	sealed, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil {
		return "", errBadCursor
	}
	padded, err := c.aead.Open(nil, nil, sealed, nil)
	if err != nil {
		return "", errBadCursor
	}
	return string(bytes.TrimRight(padded, "\x00")), nil
}

// cursorSealer seals cursors with the hub's key, and opens them with any generation that is still accepted.
type cursorSealer struct{ keys *hubkeys.Ring }

func (c cursorSealer) open(cursor string) (string, error) {
	if cursor == "" {
		return "", nil
	}
	current, err := c.keys.Current(context.Background()) // The ring bounds the wait.
	if err != nil {
		return "", err
	}
	for _, accepted := range current.Cursor {
		if place, err := (sealer{accepted.Key}).open(cursor); err == nil {
			return place, nil
		}
	}
	return "", errBadCursor
}

func (c cursorSealer) seal(place string) string {
	current, err := c.keys.Current(context.Background())
	if err != nil {
		// The page is ready. At worst its cursor has a key that was dropped since, and is refused.
		current = c.keys.Last()
	}
	return sealer{current.Cursor.Signer()}.seal(place)
}

// parseCursor reads a cursor that is no secret. An empty one is the zero T.
func parseCursor[T any](p Paging, parse func(string) (T, error)) (place T, err error) {
	if p.Cursor != "" {
		if place, err = parse(p.Cursor); err != nil {
			err = errBadCursor
		}
	}
	return place, err
}

func parsePosition(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) }

// pageOf gives a page from the store its cursor.
func pageOf[T any](p store.Page[T], cursor func(T) string) Page[T] {
	page := Page[T]{Items: p.Items}
	if p.More {
		page.Next = cursor(p.Items[len(p.Items)-1])
	}
	return page
}
