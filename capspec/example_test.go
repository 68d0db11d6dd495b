package capspec_test

import (
	"fmt"
	"log"
	"time"

	"github.com/caphub/caphub/capspec"
)

func Example() {
	const owner = "did:web:patient.example"
	spec, err := capspec.ParseSpec(owner, capspec.Path{}, []byte(`{
		"cap_id": "0b6f3c1e-6d0c-4f0e-9a55-3d1f8a7c2b90",
		"did": "did:web:clinic.example", "path": "collections/fhir/*", "allow": "CR"
	}`))
	if err != nil {
		log.Fatal(err)
	}
	index := capspec.NewIndex(owner, spec)

	for _, operation := range []string{"create", "update"} {
		envelope, err := capspec.ParseEnvelope(owner, fmt.Appendf(nil,
			`{"capability": "%s#CR", "operation": %q, "path": "collections/fhir/1"}`, spec.ID, operation))
		if err != nil {
			log.Fatal(err)
		}
		request := envelope.Request(capspec.Caller{DID: "did:web:clinic.example"}, time.Now())
		decision := index.Decide(&request)
		fmt.Println(operation, decision.Allowed, decision.Reason)
	}
	// Output:
	// create true granted
	// update false exceeds_capability
}
