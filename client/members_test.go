package client

import (
	"testing"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/spectest"
)

func TestARequestAndAnApprovalCarryEveryMember(t *testing.T) {
	leftOut := spectest.LeftOut{
		"the grantee is whoever asks":             {"did"},
		"the hub takes no request for it":         {"deny", "delegable", "parent", "issuer_key", "label"},
		"the hub sets it when it stores the spec": {"cap_id", "created_at", "issuer", "source", "spares"},
	}
	body := func(spec *capspec.Spec) string { return string(requestBody(spec).Value()) }
	spectest.Check(t, "send it in requestBody, in client/requests.go", leftOut, spectest.Differs(body))
}
