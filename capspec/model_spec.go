package capspec

import (
	"crypto/sha256"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Spec is a CapabilitySpecification. It must not be changed once it is in an [Index].
//
// The table specMembers, in model_members.go, reads and writes its JSON.
type Spec struct {
	// ID is the "cap_id". It is zero until one is assigned.
	ID      uuid.UUID
	Grantee Grantee
	Path    Pattern
	Allow   crudx.Set
	Deny    crudx.Set
	// Delegable lets a grantee that is an exact DID pass on what it is allowed.
	Delegable bool
	// jsonBytes is the length of the JSON that the spec was read from.
	jsonBytes uint32
	// ObjectFilters are scalars that the asset's control object must equal.
	ObjectFilters Values
	// ArgumentFilters are scalars that the request's arguments must equal.
	ArgumentFilters Values
	// NotBefore is the instant until which the spec does nothing. Zero is none.
	NotBefore time.Time
	// ExpiresAt is the instant from which the spec does nothing. Zero is never.
	ExpiresAt time.Time
	// Parent is the spec that this one is delegated from, or zero.
	Parent uuid.UUID
	// IssuerKey is the key that made a delegation, as a did:key, unless the issuer's
	// DID is that key itself. A deny of that key covers the delegation.
	IssuerKey DID
	// Spares, unless it is the root, keeps a deny of a key from following that key
	// to a DID that holds X on this path. So an admin of a hold cannot lock out one
	// of its owners by barring the owner's key: see "Roles" in docs/crews.md. Only a
	// hub sets it, and does not show it.
	Spares Path
	// inert is set where the other fields are not the whole of the spec. The evaluator
	// then lets it allow nothing and fire no callback.
	inert *inertSpec
	Ext   Ext
	// Label says to people what the spec is for. It decides nothing.
	Label string

	// CreatedAt, Issuer and Source are set by the hub. Issuer is who stored the spec,
	// or for a delegation the grantee of its parent. Source names the crew
	// record or the rules file that the spec is derived from.
	CreatedAt time.Time
	Issuer    string
	Source    string
}

// inertSpec is why a spec cannot be taken at its word. Such a spec still denies.
type inertSpec struct {
	// unknown holds members of a later version, which may narrow the spec. They
	// are written back as they came.
	unknown Values
	// unreadable is [Spec.Unreadable].
	unreadable string
	// within is [Spec.Within], which only a copy that is made for showing has.
	within []string
}

// makeInert is for a spec that is being built.
func (s *Spec) makeInert() *inertSpec {
	if s.inert == nil {
		s.inert = new(inertSpec)
	}
	return s.inert
}

// Expired reports whether the spec has stopped doing anything by now.
func (s *Spec) Expired(now time.Time) bool {
	return !s.ExpiresAt.IsZero() && !now.Before(s.ExpiresAt)
}

// NotYetValid reports whether the spec is still to start.
func (s *Spec) NotYetValid(now time.Time) bool {
	return !s.NotBefore.IsZero() && now.Before(s.NotBefore)
}

// isDormant reports whether the spec does nothing at a time, because that is too early or too late.
func (s *Spec) isDormant(now time.Time) bool { return s.Expired(now) || s.NotYetValid(now) }

// FirstChance returns the first time, from now on, at which the spec has started.
func (s *Spec) FirstChance(now time.Time) time.Time {
	if s.NotYetValid(now) {
		return s.NotBefore
	}
	return now
}

// Outlasts reports whether the spec ends no earlier than the other one.
func (s *Spec) Outlasts(other *Spec) bool { return outlasts(s.ExpiresAt, other.ExpiresAt) }

// outlasts reports whether one end is no earlier than another. Zero is never.
func outlasts(end, other time.Time) bool { return end.IsZero() || !other.IsZero() && !other.After(end) }

func (s *Spec) isDelegation() bool { return s.Parent != uuid.Nil }

// SameRule reports whether two specs say the same, apart from their ids, their
// labels and what the hub sets.
func (s *Spec) SameRule(other *Spec) bool {
	return jsondoc.Equal(s.rule(), other.rule())
}

// RuleDigest is the same for two specs if they are the [Spec.SameRule], and else differs. It is
// for finding equal specs among many. It may change with a later version, so do not store it.
func (s *Spec) RuleDigest() [sha256.Size]byte {
	return sha256.Sum256(jsondoc.AppendKey(nil, s.rule()))
}

// rule returns the spec's JSON without its bookkeeping.
func (s *Spec) rule() jsondoc.Value { return s.marshal(Path{}, false) }

// MarshalJSON writes the spec with its path relative to the owner's root.
func (s Spec) MarshalJSON() ([]byte, error) { return s.MarshalUnder(Path{}), nil }

// MarshalUnder returns the spec's JSON with its path relative to base, and with
// "base" itself. A spec that does not lie at or below base is written in full.
func (s *Spec) MarshalUnder(base Path) []byte { return s.marshal(base, true) }

func (s *Spec) marshal(base Path, withBookkeeping bool) jsondoc.Value {
	var out jsondoc.Builder
	for i := range specMembers {
		member := &specMembers[i]
		if withBookkeeping || !member.bookkeeping {
			out.Add(member.name, member.write(s, base))
		}
	}
	if s.inert != nil {
		s.inert.unknown.addTo(&out)
	}
	return out.Value()
}

func formatID(id uuid.UUID) string {
	if id == uuid.Nil {
		return ""
	}
	return id.String()
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}
