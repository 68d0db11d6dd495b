package hub

import (
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// The members of a control object that the hub sets.
const (
	idKey          = "id"
	authorKey      = "author"
	updatedByKey   = "updated_by"
	createdAtKey   = "created_at"
	updatedAtKey   = "updated_at"
	contentTypeKey = "content_type"
	sizeKey        = "size"
	versionKey     = "version"
)

var hubKeys = []string{idKey, authorKey, updatedByKey, createdAtKey, updatedAtKey, contentTypeKey, sizeKey, versionKey}

// maxKeysBytes keeps a control object small enough for a header.
const maxKeysBytes = 16 << 10

// objectOf returns an asset as the evaluator sees it, and nil for none.
func objectOf(a *store.Asset) *capspec.Object {
	if a == nil {
		return nil
	}
	own := map[string]capspec.Value{
		authorKey:      textIfAny(a.Author),
		updatedByKey:   textIfAny(a.UpdatedBy),
		createdAtKey:   capspec.Text(a.CreatedAt.UTC().Format(time.RFC3339Nano)),
		updatedAtKey:   capspec.Text(a.UpdatedAt.UTC().Format(time.RFC3339Nano)),
		contentTypeKey: textIfAny(a.ContentType),
		sizeKey:        capspec.Int(a.Size),
		versionKey:     capspec.Int(a.Version),
	}
	if a.ID != uuid.Nil {
		own[idKey] = capspec.Text(a.ID.String())
	}
	return &capspec.Object{Control: a.Keys.Merge(capspec.NewValues(own)), Opaque: a.Opaque}
}

func textIfAny(s string) capspec.Value {
	if s == "" {
		return capspec.Value{}
	}
	return capspec.Text(s)
}

// shown returns a control object as it is shown under a decision: without the
// size where that would give away the length of a hidden field.
func shown(object *capspec.Object, d *capspec.Decision) capspec.Values {
	switch {
	case object == nil:
		return capspec.Values{}
	case len(d.Omit()) > 0:
		return object.Control.With(sizeKey, capspec.Value{})
	}
	return object.Control
}

// hasHubKey reports whether an object has a member that no writer can set.
func hasHubKey(object capspec.Values) bool {
	return slices.ContainsFunc(hubKeys, func(name string) bool { return !object.Get(name).IsZero() })
}

// checkWriterKeys refuses keys that a writer may not add to a control object.
func checkWriterKeys(keys capspec.Values) error {
	for name := range keys.All() {
		if slices.Contains(hubKeys, name) {
			return problem.Invalidf("/object"+jsondoc.Pointer(name), "the hub sets %s: leave %q out", strings.Join(hubKeys, ", "), name)
		}
	}
	return checkControl(keys)
}

func checkControl(control capspec.Values) error { return checkKeysAt("/object", control) }

// checkKeysAt refuses keys that are nested or too long. Pointer is where the request has them.
func checkKeysAt(pointer string, control capspec.Values) error {
	for name, value := range control.All() {
		if !value.IsFlat() {
			return problem.Invalidf(pointer+jsondoc.Pointer(name), "%q is nested: a control key holds a scalar or a list of scalars", name)
		}
	}
	if text, _ := control.MarshalJSON(); len(text) > maxKeysBytes {
		return problem.At(pointer, problem.New(problem.TooLarge,
			"the control keys come to %d bytes, and the limit is 16 KiB: put the rest in the content", len(text)))
	}
	return nil
}
