package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/names"
)

func (a *app) nameCommand() *cobra.Command {
	set := a.hubCommand("set DID NAME", `Give a DID a name, for all of the owner's admins

Lists show it beside the DID, and it can be typed for the DID. It decides nothing.`, func(ctx context.Context, hub *client.Client, args []string) error {
		did, err := a.someone(args[0])
		if err != nil {
			return err
		}
		name, err := hub.SetName(ctx, did, args[1])
		if err != nil {
			return err
		}
		return printResult(a, name)
	})
	set.Example = `  caphub name set did:web:kim.example 'Kim Lee'
  caphub grant 'Kim Lee' 'collections/notes/*' R`
	remove := a.hubCommand("remove DID", "Take a DID's name away", func(ctx context.Context, hub *client.Client, args []string) error {
		did, err := a.someone(args[0])
		if err != nil {
			return err
		}
		return hub.RemoveName(ctx, did)
	})
	list := a.hubCommand("list", "List the names", func(ctx context.Context, hub *client.Client, _ []string) error {
		row := func(n client.Name) []string { return []string{n.Name, string(n.DID)} }
		return printList(a, hub.Names(ctx), `No names: "caphub name set" gives one.`, "NAME\tDID", row)
	})
	return parentCommand("name", "Give DIDs names that people know", set, remove, list)
}

// hubNames are the names that a hub has for one owner, as one command asks for them.
type hubNames struct {
	// named returns the DID that has a name, or "".
	named func(name string) (capspec.DID, error)
	// byDID is fetched at its first use. It is empty if the caller may not read the names.
	byDID func() map[string]string
}

func newHubNames(ctx context.Context, hub *client.Client) *hubNames {
	return &hubNames{
		named: func(name string) (capspec.DID, error) { return hub.Named(ctx, name) },
		byDID: sync.OnceValue(func() map[string]string {
			byDID := map[string]string{}
			all, _ := client.Collect(hub.Names(ctx)) // Without them, DIDs are shown alone.
			for _, n := range all {
				byDID[string(n.DID)] = n.Name
			}
			return byDID
		}),
	}
}

// isName reports whether what was typed is meant as the name of a key or of a DID.
func isName(s string) bool {
	_, err := names.Parse(s)
	return err == nil || isKeyName(s)
}

// someone reads a DID, the name of a local key, or else a name on the hub. The key comes
// first, so that no admin of a hub can change whom a script means by it.
func (a *app) someone(s string) (capspec.DID, error) {
	if !isName(s) {
		return capspec.ParseDID(s)
	}
	notFound := fmt.Errorf(`%.100q is not a grantee, a DID or a name for one: "caphub name list" shows the names, `+
		`and "caphub grant --help" the other forms`, s)
	if isKeyName(s) {
		did, err := a.did(s)
		if !errors.Is(err, errNoKey) {
			return did, err
		}
		notFound = err
	}
	if a.names == nil {
		return "", notFound
	}
	did, err := a.names.named(s)
	switch {
	case isRefusedOrUnknown(err), err == nil && did == "":
		return "", notFound
	case err != nil:
		return "", fmt.Errorf("looking up the name %.100q: %w", s, err)
	}
	note("%s is %s.", printable(s), did)
	return did, nil
}

// keyNamer returns a function that shows the DID of a local key by the key's name.
func (a *app) keyNamer() func(string) string {
	keys, _ := a.localKeys() // without them, DIDs are shown in full
	return func(did string) string {
		for _, key := range keys {
			if string(key.DID) == did {
				return key.Name
			}
		}
		return did
	}
}

// namer is like keyNamer, but shows a DID that has a name on the hub with that name beside it.
// It is for admins' commands: for others, asking would put a refusal in the audit trail.
func (a *app) namer() func(string) string {
	byKey := a.keyNamer()
	return func(did string) string {
		if a.json || !strings.HasPrefix(did, "did:") {
			return byKey(did)
		}
		if name, ok := a.names.byDID()[did]; ok {
			return fmt.Sprintf("%s (%s)", name, did)
		}
		return byKey(did)
	}
}
