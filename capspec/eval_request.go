package capspec

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
)

// Request is a question for [Index.Decide], with the facts that bear on it.
type Request struct {
	Caller     Caller
	Capability Capability
	// Operation is one level.
	Operation crudx.Set
	Path      Path
	// Action is the argument "action". Empty stands for the operation's name.
	Action    string
	Arguments Values
	// Now is the time that starts and expiries are judged by.
	Now time.Time

	// Object is the asset's control object, and for a create the one that would
	// be stored. Nil is unknown.
	Object *Object
	// Updated is the control object that an update would store. Nil is the same as Object.
	Updated *Object
	// Stored says that Object is what the hub holds at the path, which the caller
	// may not know. A caller whom no allow matches then gets one answer whatever it is.
	Stored bool
	// Touches reports whether a create, update or delete does to a field what a deny
	// forbids. That deny then refuses it. With nil, the decision only lists the fields.
	Touches func(FieldDeny) bool
	// StoreBytes is the total of the store after the write. Nil applies no quota.
	StoreBytes *int64
	// Accounts holds the lookups made so far. A DID that is not in it is unknown.
	Accounts map[DID]Account
}

// Object is what the evaluator knows of an asset.
type Object struct {
	// Control is the control object.
	Control Values
	// Opaque says that the content is not a JSON object, so that a deny of one
	// field covers all of it.
	Opaque bool
}

// Reason says why a request was allowed or refused.
type Reason string

// The reasons. The first two allow.
const (
	ReasonOwner             Reason = "owner"
	ReasonGranted           Reason = "granted"
	ReasonDenied            Reason = "denied"
	ReasonUnknownCapability Reason = "unknown_capability"
	ReasonExpired           Reason = "expired"
	ReasonNotYetValid       Reason = "not_yet_valid"
	ReasonExceedsCapability Reason = "exceeds_capability"
	ReasonOutOfScope        Reason = "out_of_scope"
	ReasonQuotaExceeded     Reason = "quota_exceeded"
	ReasonOutsideTokenScope Reason = "outside_token_scope"
	ReasonNoGrant           Reason = "no_grant"
)

// Decision is the answer to a [Request].
type Decision struct {
	Allowed bool
	Reason  Reason
	// CapID is the spec that granted or denied, or whose quota was exceeded.
	CapID uuid.UUID
	// Fields are the field denies that bind an allowed request, sorted by field.
	// Where several specs allow it, they are those that bind all of them.
	Fields []FieldDeny
	// Missing lists the facts that the request lacked and that could change the
	// decision. Without them it errs on the side of refusing.
	Missing Missing
}

// Missing lists facts that a [Request] lacked.
type Missing struct {
	// Object says that a spec would have looked at the control object.
	Object bool
	// Touches says that a deny of a field would have asked what the write does to it.
	Touches bool
	// Version says that a spec looked at the version of a create. That is not 1 if
	// the path has held an asset before.
	Version bool
	// Accounts are the DIDs whose handle or PDS a spec would have looked at.
	Accounts []DID
}

func (m *Missing) addAccount(p *principal) {
	if p.needsLookup && !slices.Contains(m.Accounts, p.DID) {
		m.Accounts = append(m.Accounts, p.DID)
	}
}

// Omit returns the fields that the caller must not be shown.
func (d *Decision) Omit() []Field { return d.fieldsDenied(crudx.Read) }

// Locked returns the fields that the operation which was decided may not set,
// change or remove.
func (d *Decision) Locked(op crudx.Set) []Field { return d.fieldsDenied(lockingLevels(op)) }

// fieldsDenied returns the fields on which any of the levels is denied.
func (d *Decision) fieldsDenied(levels crudx.Set) (fields []Field) {
	for _, f := range d.Fields {
		if f.Levels&levels != crudx.None {
			fields = append(fields, f.Field)
		}
	}
	return fields
}

const writeLevels = crudx.Create | crudx.Update | crudx.Delete

// lockingLevels returns what an operation can do to a field: an update can also set and remove one.
func lockingLevels(op crudx.Set) crudx.Set {
	if op == crudx.Update {
		return writeLevels
	}
	return op & writeLevels
}
