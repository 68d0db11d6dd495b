package capspec

import (
	"bytes"
	"errors"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Unreadable says why the stored form of a spec cannot be read, and is empty for
// any other spec. See [ReadStored].
func (s *Spec) Unreadable() string {
	if s.inert == nil {
		return ""
	}
	return s.inert.unreadable
}

// ReadStored reads the stored spec with the given id, and never fails: one bad
// record must not close its owner's tree. In place of a document that cannot be
// read it returns a spec that is [Spec.Unreadable]. That one allows nothing and has
// no callbacks. If the document denies, so does it, with the widest value for each
// part that cannot be read.
func ReadStored(id uuid.UUID, document []byte) *Spec {
	spec := new(Spec)
	err := spec.UnmarshalJSON(document)
	if err == nil && spec.Grantee.kind == granteeNone {
		err = errors.New(`"did" is missing`)
	}
	if cause := spec.Unreadable(); err == nil && cause != "" {
		err = errors.New(cause) // The document says so itself.
	}
	if err != nil {
		spec = salvage(document)
		spec.makeInert().unreadable = err.Error()
	}
	spec.ID = id
	return spec
}

// salvage starts from a spec about everyone and everything, and narrows it by each
// salvaged member of the document that can be read by itself.
func salvage(document []byte) *Spec {
	spec := &Spec{Grantee: Authenticated(), Path: Path{}.Below()}
	var members jsondoc.Value
	if jsontext.Value(document).IsValid() {
		members = bytes.TrimSpace(document)
	}
	if members.Member("deny") != nil || members == nil && bytes.Contains(document, []byte(`"deny"`)) {
		spec.Deny = crudx.All
	}
	for _, member := range specMembers {
		value := members.Member(member.name)
		if !member.salvaged || value == nil {
			continue
		}
		withMember := jsondoc.Value(spec.MarshalUnder(Path{})).With([]string{member.name}, value)
		read := new(Spec)
		if read.UnmarshalJSON(withMember) == nil {
			spec = read
		}
	}
	return spec
}
