package api

import (
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/caphub/caphub/client"
)

// The client has types of its own, since their Go names are a promise and the
// server's are not. This keeps the two from drifting apart.
func TestTheClientKnowsEveryMemberOfAResponse(t *testing.T) {
	for sent, read := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[auditEntryBody](): reflect.TypeFor[client.AuditEntry](),
		reflect.TypeFor[deliveryBody]():   reflect.TypeFor[client.Delivery](),
		reflect.TypeFor[attemptBody]():    reflect.TypeFor[client.Attempt](),
		reflect.TypeFor[syncedBody]():     reflect.TypeFor[client.Synced](),
		reflect.TypeFor[remarkBody]():     reflect.TypeFor[client.Remark](),
		reflect.TypeFor[explainedBody]():  reflect.TypeFor[client.Explanation](),
		reflect.TypeFor[stepBody]():       reflect.TypeFor[client.Step](),
		reflect.TypeFor[holderBody]():     reflect.TypeFor[client.Holder](),
		reflect.TypeFor[exceptionBody]():  reflect.TypeFor[client.Exception](),
		reflect.TypeFor[planBody]():       reflect.TypeFor[client.Plan](),
		reflect.TypeFor[conditionBody]():  reflect.TypeFor[client.Condition](),
		reflect.TypeFor[pulledBody]():     reflect.TypeFor[client.Pulled](),
		reflect.TypeFor[requestBody]():    reflect.TypeFor[client.AccessRequest](),
	} {
		assert.Subset(t, jsonNames(read), jsonNames(sent), "%s lacks a member of %s", read, sent)
	}
}

func jsonNames(of reflect.Type) (names []string) {
	for _, field := range reflect.VisibleFields(of) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name != "" {
			names = append(names, name)
		}
	}
	return names
}
