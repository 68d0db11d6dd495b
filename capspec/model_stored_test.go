package capspec_test

import (
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
)

const storedRule = `{"cap_id":"c4ca4238-a0b9-2382-0dcc-509a6f75849b","did":"did:example:bob","path":"collections/c/*",` +
	`"allow":"-R---","expires_at":"2031-01-01T00:00:00Z","created_at":"2030-01-01T10:20:30.123456Z",` +
	`"issuer":"did:example:an-issuer-of-no-other-test"}`

var storedRuleID = uuid.MustParse("c4ca4238-a0b9-2382-0dcc-509a6f75849b")

func TestAStoredSpecKeepsNothingOfItsDocument(t *testing.T) {
	document := []byte(storedRule)
	read := capspec.ReadStored(storedRuleID, document)
	clear(document)
	require.Equal(t, storedRule, string(read.MarshalUnder(capspec.Path{})))
}
