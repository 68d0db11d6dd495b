package client_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
)

// An owner lets a new key create notes, and takes that back. It needs a running
// hub, whose URL and owner's key file it takes from the environment.
func Example() {
	ctx := context.Background()
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	pem, err := os.ReadFile(os.Getenv("KEY_FILE"))
	check(err)
	key, err := client.ParseKey(pem)
	check(err)
	owner := client.Client{URL: os.Getenv("CAPHUB_URL"), Owner: key.DID(), Tokens: key}

	guestKey, err := client.GenerateKey()
	check(err)
	guest := owner
	guest.Tokens = guestKey

	notes, err := capspec.ParsePath(owner.Owner, "collections/notes")
	check(err)
	specs, err := owner.Grant(ctx, &capspec.Spec{
		Grantee: guestKey.DID().Grantee(), Path: notes.Below(), Allow: crudx.Create | crudx.Read,
	})
	check(err)
	target := client.Target{Path: notes, Capability: specs[0].Capability(crudx.Create)}
	note, err := guest.Add(ctx, target, client.Content{Bytes: []byte("hello")})
	check(err)

	check(owner.Revoke(ctx, specs[0].ID))
	decision, err := guest.Check(ctx, capspec.Envelope{Operation: crudx.Read, Path: note.Path})
	check(err)
	fmt.Println(decision.Allowed, decision.Reason) // false no_grant
}

func ExampleKey_As() {
	key, err := client.GenerateKey()
	if err != nil {
		log.Fatal(err)
	}
	// The document at https://example.com/.well-known/did.json must list the key.
	fmt.Println(key.DID().Method(), key.As("did:web:example.com").DID())
	// Output: key did:web:example.com
}
