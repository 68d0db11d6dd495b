package capspec

import (
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
)

// The linter finds the switches that lack a new kind. This finds a kind that the
// parser does not make, or that the index files in one place and looks for in another.
func TestEveryKindOfGranteeIsFoundInAllowsAndDenies(t *testing.T) {
	const (
		kim       = "did:web:kim.example.test"
		multibase = "z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp"
	)
	samples := map[granteeKind]string{
		granteeNone:          "",
		granteeDID:           kim,
		granteeDIDPattern:    "did:web:*.example.test",
		granteeAuthenticated: "*",
		granteeAnyone:        "anyone",
		granteeDocument:      `{"verificationMethod":[{"type":"Multikey","publicKeyMultibase":"` + multibase + `"}]}`,
		granteeHandle:        "handle:kim.example.test",
		granteeHandlePattern: "handle:*.example.test",
		granteePDS:           "pds:https://pds.example.test",
		granteeUser:          "user:kim",
		granteeGroup:         "group:staff",
		granteeTeam:          "team:eng",
	}
	member := Request{ // of every one of them
		Caller:    Caller{DID: kim, Key: "did:key:" + multibase, User: "kim", Groups: []string{"staff"}},
		Accounts:  map[DID]Account{kim: {Handle: "kim.example.test", PDS: "https://pds.example.test"}},
		Operation: crudx.Read, Path: Path{"a"},
	}
	eng := []*Membership{{Team: "eng", Member: DID(kim).Grantee()}}
	for kind := granteeNone + 1; kind < granteeKindCount; kind++ {
		require.Contains(t, samples, kind, "add a sample of the new kind")
		grantee, err := ParseGrantee(samples[kind])
		require.NoError(t, err)
		require.Equal(t, kind, grantee.kind, samples[kind])
		allow := NewIndex("", &Spec{ID: uuid.New(), Grantee: grantee, Path: Path{}.Below(), Allow: crudx.Read})
		deny := NewIndex("", &Spec{ID: uuid.New(), Grantee: grantee, Path: Path{}.Below(), Deny: crudx.Read})
		allow = allow.WithMembers(eng, nil)
		deny = deny.WithMembers(eng, nil)

		assert.Equal(t, ReasonGranted, allow.Decide(&member).Reason, samples[kind])
		assert.Equal(t, ReasonDenied, deny.Decide(&member).Reason, samples[kind])
		for _, caller := range grantee.Callers() {
			standIn := Request{Caller: caller, Operation: crudx.Read, Path: Path{"a"}}
			assert.Equal(t, ReasonGranted, allow.Decide(&standIn).Reason, "the Callers of %s", samples[kind])
		}
		stranger := Request{Caller: Caller{User: "lee"}, Operation: crudx.Read, Path: Path{"a"}}
		assert.Equal(t, grantee.IsEveryone(), allow.Decide(&stranger).Allowed, samples[kind])
	}
}
