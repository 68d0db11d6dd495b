// Package crew reads the crew, barred and captain records of an ATCR hold, and
// turns each into ordinary specs, which the evaluator treats like any others.
//
// The words are those of ATCR, the container registry on atproto. A hold is where images
// are stored. A crew record gives someone a role in it, a barred record shuts someone
// out, and the one captain record says whether it is public or open to all who sign in.
//
// Today's ATCR keeps crew and captain records in a repository of the hold's own. Patterns,
// barred records and the "hold" member are from its earlier design, which used the owner's.
package crew

import (
	"fmt"
	"strings"

	"github.com/bluesky-social/indigo/atproto/syntax"

	"github.com/caphub/caphub/capspec"
)

// Hold is a named part of an owner's tree, at holds/NAME.
type Hold struct {
	Owner capspec.DID
	Name  string
	// Data is the path of the hold's content. Management is the path on which a caller
	// needs rights to read or change the hold's records.
	Data, Management capspec.Path
}

// NewHold returns a hold. Its name is an atproto record key.
func NewHold(owner capspec.DID, name string) (h Hold, err error) {
	h = Hold{Owner: owner, Name: name}
	if _, err = ParseKey(name); err != nil {
		return h, err
	}
	if h.Data, err = capspec.ParsePath(owner, "holds/"+name); err != nil {
		return h, err
	}
	h.Management, err = capspec.ParsePath(owner, ".hub/holds/"+name)
	return h, err
}

// ParseKey checks an atproto record key.
func ParseKey(s string) (string, error) {
	if _, err := syntax.ParseRecordKey(s); err != nil {
		return "", fmt.Errorf(`%.100q is not a record key: use 1 to 512 letters, digits and ".-_:~", but not just "." or ".."`, s)
	}
	return s, nil
}

const holdCollection = "io.atcr.hold"

// URI returns what a record's "hold" says of this hold.
func (h Hold) URI() string { return "at://" + string(h.Owner) + "/" + holdCollection + "/" + h.Name }

// Kind is a kind of record, named as in its route.
type Kind string

// The kinds of record.
const (
	Member  Kind = "crew"
	Barred  Kind = "barred"
	Captain Kind = "captain"
)

// CaptainKey is the key of a hold's one captain record.
const CaptainKey = "self"

// Collection returns the kind's "$type".
func (k Kind) Collection() string {
	if k == Barred {
		return holdCollection + ".crew.barred"
	}
	return holdCollection + "." + string(k)
}

// Ref names one record.
type Ref struct {
	Hold
	Kind Kind
	Key  string
}

// Source returns the "source" of the specs that are derived from the record. synced
// says that the record came from a repository, and was not made at the hub.
func (r Ref) Source(synced bool) string {
	source := fmt.Sprintf("holds/%s/%s/%s", r.Name, r.Kind, r.Key)
	if synced {
		return "pds/" + source
	}
	return source
}

// HoldOfSource returns the name of the hold whose record has a [Ref.Source]. For any other source, ok is false.
func HoldOfSource(source string) (name string, ok bool) {
	rest, ok := strings.CutPrefix(strings.TrimPrefix(source, "pds/"), "holds/")
	if !ok {
		return "", false
	}
	name, _, _ = strings.Cut(rest, "/")
	return name, true
}
