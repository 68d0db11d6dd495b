package fields

import (
	"errors"
	"fmt"

	"github.com/caphub/caphub/internal/jsondoc"
)

// Update is a write over a stored object.
type Update struct {
	Old jsondoc.Value
	// Sent is nil for content that is no JSON object.
	Sent jsondoc.Value
	// Patch says that Sent is a JSON Merge Patch.
	Patch bool
	View  View

	result jsondoc.Value
	kept   bool
}

// Compose returns the object to store, with the hidden values that the write does
// not name. It refuses a write that leaves no place for them.
func (u *Update) Compose() (result jsondoc.Value, err error) {
	u.result, err = u.compose(u.Old, u.Sent, u.View.protected(), "")
	return u.result, err
}

// compose returns the new value of the place at the given pointer, or nil for none.
func (u *Update) compose(old, sent jsondoc.Value, hidden pointers, at string) (jsondoc.Value, error) {
	switch {
	case len(hidden) == 0 || hidden.here():
		return u.overwrite(old, sent), nil
	case sent.Kind() == jsondoc.Object && old.Kind() != jsondoc.Array:
		return u.composeObject(old, sent, hidden, at)
	case u.View.Blind: // This comes before the cases whose outcome would tell of the old value.
		return nil, errBlind
	case !hidden.couldHideIn(old):
		return u.overwrite(old, sent), nil
	case old.Kind() != jsondoc.Array:
		return nil, fmt.Errorf("the write would remove %s, in which a field could be hidden from you: keep that object", describe(at))
	case !jsondoc.Equal(sent, hidden.removeFrom(old)):
		return nil, fmt.Errorf("values could be hidden from you in the list %q: send it just as it was shown, or leave it out of a patch", at)
	}
	return u.keep(old), nil
}

// errBlind names no place, since which one comes first depends on the old object.
var errBlind = errors.New("you may not read the asset, so your write can go only through objects on the way to its denied fields")

// Kept reports whether the result of [Update.Compose] has a value that was not sent.
func (u *Update) Kept() bool { return u.kept }

// keep returns old, and notes for [Update.Kept] that it goes into the result.
func (u *Update) keep(old jsondoc.Value) jsondoc.Value {
	u.kept = u.kept || old != nil
	return old
}

func describe(pointer string) string {
	if pointer == "" {
		return "the asset's JSON object"
	}
	return fmt.Sprintf("%q", pointer)
}

// overwrite returns the new value of a place in which nothing hidden needs keeping.
func (u *Update) overwrite(old, sent jsondoc.Value) jsondoc.Value {
	switch {
	case !u.Patch:
		return sent
	case sent.Kind() == jsondoc.Null:
		return nil
	}
	return jsondoc.MergePatch(old, sent)
}

// composeObject is compose for a sent object, member by member. A patch keeps the order
// of the old members, and any other write that of the sent ones.
func (u *Update) composeObject(old, sent jsondoc.Value, hidden pointers, at string) (jsondoc.Value, error) {
	oldMember := old.Lookup()
	sentMember := sent.Lookup()
	leading, following := sent, old
	if u.Patch {
		leading, following = old, sent
	}
	var object jsondoc.Builder
	for name := range memberNames(leading, following) {
		value, err := u.composeMember(oldMember(name), sentMember(name), hidden.member(name), at, name)
		if err != nil {
			return nil, err
		}
		object.Add(string(name), value)
	}
	return object.Value(), nil
}

// composeMember is compose for the member name of the object at the pointer at. sent is
// nil if the write leaves the member out.
func (u *Update) composeMember(
	old, sent jsondoc.Value, hidden pointers, at string, name []byte,
) (jsondoc.Value, error) {
	switch {
	case sent == nil && (u.Patch || hidden.here()):
		return u.keep(old), nil
	case sent == nil && u.View.Blind:
		return u.keep(hidden.keepOnly(old)), nil
	case len(hidden) == 0:
		return u.overwrite(old, sent), nil
	}
	return u.compose(old, sent, hidden, at+jsondoc.Pointer(string(name)))
}
