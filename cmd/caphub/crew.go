package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
)

func defaultHold() string { return cmp.Or(os.Getenv("HOLD_NAME"), "shared") }

// crewFlags are shared by the crew commands.
type crewFlags struct {
	*app
	hold, key string
	record    client.Record
	expires   time.Time
}

const whoHelp = `

WHO is a DID or a local key's name, a handle or a glob such as '*.example.com',
pds:URL, or '*' for every authenticated caller.`

func (a *app) crewCommand() *cobra.Command {
	f := &crewFlags{app: a}
	add := a.hubCommand("add WHO [ROLE]", "Add to the crew, as read, write (the default), admin or owner"+whoHelp,
		func(ctx context.Context, hub *client.Client, args []string) error {
			f.record.Role = crudx.Role(cmp.Or(optional(args, 1), string(crudx.RoleWrite)))
			return f.put(ctx, hub, client.Crew, args[0])
		})
	bar := a.hubCommand("bar WHO", "Bar someone from the hold, whatever the crew says"+whoHelp, func(ctx context.Context, hub *client.Client, args []string) error {
		return f.put(ctx, hub, client.Barred, args[0])
	})
	bar.Flags().StringVar(&f.record.Reason, "reason", "", "the `reason`, of up to 300 characters")
	markFreeText(bar.Flags(), "reason")
	for _, cmd := range []*cobra.Command{add, bar} {
		cmd.Flags().StringVar(&f.key, "rkey", "", "the record's `key` (default: that of WHO's record, or a new one)")
		cmd.Flags().Var(parsed(&f.expires, timeFromNow(1)), "expires", "the `time` when it ends: RFC 3339, or a span such as 90m or 7d")
	}
	cmd := parentCommand("crew", "Say who may use a hold",
		add, bar, f.listCommand(), f.removeCommand(), f.captainCommand(), f.syncCommand())
	cmd.PersistentFlags().StringVar(&f.hold, "hold", defaultHold(), "the hold's `name`, also HOLD_NAME")
	return cmd
}

// recordFor returns the record that the flags describe, with who as its member or its pattern.
func (f *crewFlags) recordFor(who string) (record client.Record, err error) {
	record = f.record
	couldBePattern := strings.ContainsAny(who, ".*?:!,") && !strings.Contains(who, " ")
	if isName(who) && !couldBePattern || strings.HasPrefix(who, "did:") {
		record.Member, err = f.someone(who)
		return record, err
	}
	record.MemberPattern = who
	return record, f.refuseIfName(who)
}

var errAmbiguous = errors.New("give the DID, or remove that name")

// refuseIfName refuses a handle that is also a name on the hub, since either may be meant.
func (f *crewFlags) refuseIfName(handle string) error {
	if f.names == nil || !isName(handle) {
		return nil
	}
	did, err := f.names.named(handle)
	switch {
	case isRefusedOrUnknown(err), err == nil && did == "":
		return nil
	case err != nil:
		return fmt.Errorf("looking up the name %.100q: %w", handle, err)
	}
	return fmt.Errorf("%.100q is both a handle and the name of %s: %w", handle, did, errAmbiguous)
}

var notInKeys = regexp.MustCompile(`[^A-Za-z0-9.]+`)

func sameMember(a, b client.Record) bool {
	return a.Member != "" && a.Member == b.Member ||
		a.MemberPattern != "" && strings.EqualFold(a.MemberPattern, b.MemberPattern)
}

// keyFor returns the key of the member's record if it has one, so that a lower
// role replaces a higher one rather than standing beside it.
func (f *crewFlags) keyFor(
	ctx context.Context, hub *client.Client, kind client.RecordKind, record client.Record,
) (string, error) {
	entries, err := f.entries(ctx, hub, kind)
	if err != nil {
		return "", err
	}
	entries = slices.DeleteFunc(entries, func(e crewEntry) bool { return !sameMember(record, e.Value) })
	if len(entries) == 0 {
		return recordKey(record), nil
	}
	for _, other := range entries[1:] {
		note("The record %s is about the same member, and holds too.", other.Key)
	}
	return entries[0].Key, nil
}

// recordKey makes a key for a new record: a readable part of its member, and a hash of all of it.
func recordKey(r client.Record) string {
	who := cmp.Or(string(r.Member), strings.ToLower(r.MemberPattern))
	digest := sha256.Sum256([]byte(who))
	readable := strings.Trim(notInKeys.ReplaceAllString(who, "-"), ".-")
	return fmt.Sprintf("%.24s-%x", cmp.Or(readable, "all"), digest[:6])
}

func (f *crewFlags) put(ctx context.Context, hub *client.Client, kind client.RecordKind, who string) error {
	record, err := f.recordFor(who)
	if err != nil {
		return err
	}
	if !f.expires.IsZero() {
		record.ExpiresAt = f.expires.UTC().Format(time.RFC3339)
	}
	key := f.key
	if key == "" {
		if key, err = f.keyFor(ctx, hub, kind, record); err != nil {
			return err
		}
	}
	if err := hub.PutRecord(ctx, f.hold, kind, key, record); err != nil {
		return err
	}
	stored := crewEntry{kind, client.ListedRecord{Key: key, Value: record}}
	return printResult(f.app, stored, fmt.Sprintf("stored the %s record %s of the hold %s", kind, key, f.hold))
}

type crewEntry struct {
	Kind client.RecordKind `json:"kind"`
	client.ListedRecord
}

func (f *crewFlags) entries(
	ctx context.Context, hub *client.Client, kinds ...client.RecordKind,
) (entries []crewEntry, err error) {
	for _, kind := range kinds {
		for record, err := range hub.Records(ctx, f.hold, kind) {
			if err != nil {
				return nil, err
			}
			entries = append(entries, crewEntry{kind, record})
		}
	}
	return entries, nil
}

func (f *crewFlags) listCommand() *cobra.Command {
	return f.hubCommand("list", "List the crew and the barred", func(ctx context.Context, hub *client.Client, _ []string) error {
		entries, err := f.entries(ctx, hub, client.Crew, client.Barred)
		if err != nil {
			return err
		}
		name := f.namer()
		return printTable(f.app, entries, `No records: "caphub crew add" makes one.`, "RKEY\tWHO\tROLE\tFROM\tEXPIRES\tREASON", func(e crewEntry) []string {
			r, from := e.Value, "here"
			role := string(r.Role)
			if r.Permissions != nil { // They decide instead, even if there are none.
				role = cmp.Or(strings.Join(r.Permissions, ","), "none")
			}
			if e.Kind == client.Barred {
				role = "barred"
			}
			if e.Synced {
				from = "pds"
			}
			return []string{e.Key, name(cmp.Or(string(r.Member), r.MemberPattern)), role, from, r.ExpiresAt, r.Reason}
		})
	})
}

func (f *crewFlags) removeCommand() *cobra.Command {
	var barred bool
	cmd := f.hubCommand("remove WHO|RKEY", "Remove the crew records about someone, or with --barred lift a bar", func(ctx context.Context, hub *client.Client, args []string) error {
		kind := client.Crew
		if barred {
			kind = client.Barred
		}
		entries, err := f.entries(ctx, hub, kind)
		if err != nil {
			return err
		}
		who, err := f.recordFor(args[0]) // Other errors do not count, since it may be a record's key.
		isKey := slices.ContainsFunc(entries, func(e crewEntry) bool { return e.Key == args[0] })
		if errors.Is(err, errAmbiguous) && !isKey {
			return err
		}
		removed := []string{}
		for _, e := range entries {
			if e.Key != args[0] && !sameMember(who, e.Value) {
				continue
			}
			remove := hub.DeleteRecord
			if e.Synced {
				remove = hub.DeleteSyncedRecord
			}
			if err := remove(ctx, f.hold, kind, e.Key); err != nil {
				return err
			}
			removed = append(removed, e.Key)
			if e.Synced {
				note("%s came from the PDS: delete it there too, or the next sync brings it back.", e.Key)
			}
		}
		if !barred && f.isCaptainsOwner(ctx, hub, who.Member) {
			note(`%s keeps the role owner, as the "owner" of the synced captain record: `+
				`change that record in the hold's repository, and sync.`, args[0])
		}
		if len(removed) == 0 {
			return fmt.Errorf(`the hold %s has no %s record for %q: see "caphub crew list", and --barred`, f.hold, kind, args[0])
		}
		return printResult(f.app, map[string][]string{"removed": removed}, "removed "+strings.Join(removed, ", "))
	})
	cmd.Flags().BoolVar(&barred, "barred", false, "remove from the barred list instead")
	return cmd
}

// isCaptainsOwner reports whether the hold's synced captain record makes did an owner.
// It is for a hint, so it says no if the specs cannot be read.
func (f *crewFlags) isCaptainsOwner(ctx context.Context, hub *client.Client, did capspec.DID) bool {
	if did == "" {
		return false
	}
	captain := crew.Ref{Hold: crew.Hold{Name: f.hold}, Kind: crew.Captain, Key: crew.CaptainKey}
	specs, err := client.Collect(hub.Specs(ctx, client.SpecFilter{Grantee: did.Grantee()}))
	isCaptains := func(s *capspec.Spec) bool { return s.Source == captain.Source(true) }
	return err == nil && slices.ContainsFunc(specs, isCaptains)
}

func (f *crewFlags) captainCommand() *cobra.Command {
	var captain client.Captain
	cmd := f.hubCommand("captain", "Replace the captain record; --public=false alone makes the hold private", func(ctx context.Context, hub *client.Client, _ []string) error {
		if err := hub.PutCaptain(ctx, f.hold, captain); err != nil {
			return err
		}
		return printResult(f.app, captain, fmt.Sprintf("the hold %s: public %t, allow all crew %t", f.hold, captain.Public, captain.AllowAllCrew))
	})
	cmd.Flags().BoolVar(&captain.Public, "public", false, "let anyone read, without a token too")
	cmd.Flags().BoolVar(&captain.AllowAllCrew, "allow-all-crew", false, "let every authenticated caller write")
	cmd.MarkFlagsOneRequired("public", "allow-all-crew")
	return cmd
}
