package capspec

import (
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// Capability names the one spec that a request is to be judged by, and perhaps
// the levels of it that are invoked: "cap_id#CR". The zero Capability names none.
type Capability struct {
	id              uuid.UUID
	levels          crudx.Set
	named, narrowed bool
}

// ParseCapability reads "cap_id" or "cap_id#LEVELS".
func ParseCapability(s string) (Capability, error) {
	id, fragment, narrowed := strings.Cut(s, "#")
	c := Capability{named: true, narrowed: narrowed}
	var err error
	c.id, err = ParseID(id)
	if err == nil && narrowed {
		c.levels, err = crudx.Parse(fragment)
	}
	return c, err
}

// Capability returns the capability that invokes the given levels of the spec.
func (s *Spec) Capability(levels crudx.Set) Capability {
	return Capability{id: s.ID, levels: levels, named: true, narrowed: true}
}

// IsZero reports whether no spec is named.
func (c Capability) IsZero() bool { return !c.named }

// String returns the capability as [ParseCapability] reads it, or "" for none.
func (c Capability) String() string {
	switch {
	case !c.named:
		return ""
	case !c.narrowed:
		return c.id.String()
	case c.levels == crudx.None:
		return c.id.String() + "#0"
	}
	return c.id.String() + "#" + strings.ReplaceAll(c.levels.String(), "-", "")
}

// invokes reports whether the capability covers op and stays within allowed.
func (c Capability) invokes(op, allowed crudx.Set) bool {
	if !c.narrowed {
		return allowed.Has(op)
	}
	return allowed.Has(c.levels) && c.levels.Has(op)
}
