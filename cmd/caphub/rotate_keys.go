package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/localpg"
	"github.com/caphub/caphub/internal/store"
)

const rotateKeysHelp = `Replace the hub's own keys, while it runs or not

KEY is identity, registry or cursor, and the default is all three. A new key is
published first and signs later. The old one stays accepted until what it signed
has run out. A key that is waiting to sign is kept, and --after moves its start.`

func (a *app) rotateKeysCommand() *cobra.Command {
	var databaseURL string
	var rotation hubkeys.Rotation
	var show bool
	cmd := command("rotate-keys [KEY...]", rotateKeysHelp, func(ctx context.Context, args []string) (err error) {
		if rotation.Names, err = parseKeyNames(args); err != nil {
			return err
		}
		var stored store.HubKeys
		err = a.withDatabase(ctx, databaseURL, !show, func(db *store.Store) (err error) {
			if show {
				stored, err = db.HubKeys(ctx)
			} else {
				stored, err = hubkeys.Rotate(ctx, db, rotation)
			}
			return err
		})
		if err != nil {
			return err
		}
		return a.printHubKeys(stored, rotation)
	})
	flags := cmd.Flags()
	flags.StringVar(&databaseURL, "database-url", "",
		"the `URL` of the hub's PostgreSQL, also DATABASE_URL (default: the private one in --data-dir)")
	flags.Var(parsed(&rotation.After, parseWait), "after",
		"the `time` until the new keys sign, or 0 for as soon as is safe (default: identity 10m, registry 24h, cursor 1m)")
	flags.BoolVar(&rotation.Leaked, "leaked", false, "drop the old keys at once, and all that they signed")
	flags.BoolVar(&show, "show", false, "change nothing, and show the keys")
	cmd.MarkFlagsMutuallyExclusive("after", "leaked", "show")
	return cmd
}

// parseKeyNames returns the named keys, or all if none is named.
func parseKeyNames(args []string) ([]hubkeys.Name, error) {
	if len(args) == 0 {
		return hubkeys.Names(), nil
	}
	var names []hubkeys.Name
	for _, arg := range args {
		name, err := hubkeys.ParseName(arg)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

func parseWait(s string) (*time.Duration, error) {
	wait, err := time.ParseDuration(s)
	if err != nil || wait < 0 {
		return nil, errors.New(`write a span such as "30m" or "72h", or 0`)
	}
	return &wait, nil
}

// withDatabase calls fn with the database that "serve" would choose, and says which that is.
// With mayMigrate it migrates a private database that no node is using.
func (a *app) withDatabase(ctx context.Context, url string, mayMigrate bool, fn func(*store.Store) error) error {
	url = cmp.Or(url, os.Getenv("CAPHUB_DATABASE_URL"), os.Getenv("DATABASE_URL"))
	if url != "" {
		db, err := store.Attach(ctx, url)
		if err != nil {
			return err
		}
		defer db.Close()
		note("Using %s.", db.Location())
		return fn(db)
	}
	options, err := a.databaseOptions()
	if err != nil {
		return err
	}
	if servedOutside(options.Dir) {
		return fmt.Errorf("the hub in %s last ran on an outside database: give its --database-url, "+
			"or remove the file %s there if you mean the private one", options.Dir, outsideFile)
	}
	return localpg.Use(ctx, options, func(url string, started bool) error {
		db, err := attachPrivate(ctx, url, started && mayMigrate)
		if err != nil {
			return err
		}
		defer db.Close()
		note("Using the private database in %s.", options.Dir)
		return fn(db)
	})
}

func attachPrivate(ctx context.Context, url string, migrate bool) (*store.Store, error) {
	db, err := store.Attach(ctx, url)
	if store.OutageOf(err) == store.Unreachable {
		cause := cmp.Or(errors.Unwrap(err), err) // The advice around it is about a URL.
		return nil, fmt.Errorf("the private database is starting or stopping: %w; try again in a moment", cause)
	}
	if migrate && errors.Is(err, store.ErrOlderSchema) {
		note("Migrating the private database to this version.")
		return store.Open(ctx, url, slog.New(slog.DiscardHandler))
	}
	return db, err
}

// shownKey is what is printed of one generation of a key.
type shownKey struct {
	Key        string        `json:"key"`
	Generation int           `json:"generation"`
	State      hubkeys.State `json:"state"`
	SignsFrom  time.Time     `json:"signs_from"`
	RetiresAt  time.Time     `json:"retires_at,omitzero"`
}

func (k shownKey) row() []string {
	retires := ""
	if !k.RetiresAt.IsZero() {
		retires = formatTime(k.RetiresAt)
	}
	return []string{k.Key, strconv.Itoa(k.Generation), string(k.State), formatTime(k.SignsFrom), retires}
}

// printHubKeys prints the schedule of the rotation's keys, and then what it means for the operator.
func (a *app) printHubKeys(stored store.HubKeys, rotation hubkeys.Rotation) error {
	var shown []shownKey
	var advice []string
	for _, name := range rotation.Names {
		schedule := hubkeys.Schedule(stored, name)
		for _, g := range schedule {
			shown = append(shown, shownKey{
				Key: g.Name, Generation: g.Generation, State: g.State,
				SignsFrom: g.SignsFrom.UTC(), RetiresAt: g.RetiresAt.UTC(),
			})
		}
		if rotation.Leaked {
			advice = append(advice, leakAdvice(name))
		} else if len(schedule) > 1 {
			advice = append(advice, overlapAdvice(name, schedule[len(schedule)-2], schedule[len(schedule)-1]))
		}
	}
	err := printTable(a, shown, "The hub has no keys yet.", "KEY\tGENERATION\tSTATE\tSIGNS FROM\tRETIRES", shownKey.row)
	if err != nil {
		return err
	}
	if len(advice) > 0 {
		note("\nRunning nodes follow within %s, and need no restart.", hubkeys.MaxAge)
	}
	for _, text := range advice {
		note("%s", text)
	}
	return nil
}

// installBundle is how a registry gets the hub's present certificates.
var installBundle = "Wait " + hubkeys.MaxAge.String() +
	`, run "caphub registry-config", install the file, and restart the registry.`

// overlapAdvice says what happens while next takes over from old, and what the operator has to do.
func overlapAdvice(name hubkeys.Name, old, next hubkeys.Generation) (advice string) {
	retires := formatTime(old.RetiresAt)
	switch name {
	case hubkeys.Identity:
		advice = "the DID document lists both keys until " + retires + ". There is nothing to do."
	case hubkeys.Cursor:
		advice = "earlier cursors open until " + retires + ". There is nothing to do."
	case hubkeys.Registry:
		advice = "a registry that uses this hub needs the new certificate before " + formatTime(next.SignsFrom) +
			", or it refuses every token.\n  " + installBundle +
			"\n  Do so again after " + retires + ", to end its trust in the old key."
	}
	return string(name) + ": " + advice
}

func leakAdvice(name hubkeys.Name) (advice string) {
	switch name {
	case hubkeys.Identity:
		advice = "Other hubs may accept it for five more minutes, from their caches."
	case hubkeys.Cursor:
		advice = "Listings that are under way must start again."
	case hubkeys.Registry:
		advice = "A registry still trusts it, and refuses the new one.\n  " + installBundle
	}
	return string(name) + ": the old key is dropped. " + advice
}
