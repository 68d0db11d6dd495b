package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// syncFlags are those of "crew sync".
type syncFlags struct {
	*crewFlags
	from  capspec.DID
	every time.Duration
	off   bool
}

const syncHelp = `Fetch the records from the owner's PDS, or from an ATCR hold

An ATCR hold has a repository of its own: name its DID with --from. Its captain
record is taken too, and makes an owner. The hub remembers --from for later syncs.`

func (f *crewFlags) syncCommand() *cobra.Command {
	s := &syncFlags{crewFlags: f}
	cmd := f.hubCommand("sync", syncHelp, s.run)
	cmd.Flags().Var(parsed(&s.from, capspec.ParseDID), "from",
		"the `DID` whose repository to read (default: the last one named, or the owner's)")
	cmd.Flags().DurationVar(&s.every, "every", 0, "go on syncing at this `interval`, such as 5m")
	cmd.Flags().BoolVar(&s.off, "off", false, "stop syncing on a schedule")
	cmd.MarkFlagsMutuallyExclusive("every", "off")
	cmd.MarkFlagsMutuallyExclusive("from", "off")
	return cmd
}

func (s *syncFlags) run(ctx context.Context, hub *client.Client, _ []string) error {
	if s.off {
		if err := hub.ScheduleSync(ctx, s.hold, 0); err != nil {
			return err
		}
		return printResult(s.app, struct{}{}, "the hold is no longer synced on a schedule")
	}
	result, err := s.syncNow(ctx, hub)
	if err != nil {
		return err
	}
	lines := describeSync(result)
	if s.every != 0 {
		if err := s.schedule(ctx, hub); err != nil {
			note("The hold was synced once (%s), but the schedule was not set.", lines[0])
			return err
		}
	}
	return printResult(s.app, result, lines...)
}

func (s *syncFlags) syncNow(ctx context.Context, hub *client.Client) (client.Synced, error) {
	if s.from == "" {
		return hub.Sync(ctx, s.hold)
	}
	return hub.SyncFrom(ctx, s.hold, s.from)
}

func (s *syncFlags) schedule(ctx context.Context, hub *client.Client) error {
	if s.from == "" {
		return hub.ScheduleSync(ctx, s.hold, s.every)
	}
	return hub.ScheduleSyncFrom(ctx, s.hold, s.from, s.every)
}

// describeSync returns a line with the counts, and one for each remark.
func describeSync(result client.Synced) []string {
	lines := []string{fmt.Sprintf("%d added, %d updated, %d removed, %d unchanged",
		result.Added, result.Updated, result.Removed, result.Unchanged)}
	for _, remark := range result.Remarks {
		if remark.Key == "" {
			lines = append(lines, remark.Detail)
		} else {
			lines = append(lines, fmt.Sprintf("%s/%s %s", remark.Kind, remark.Key, remark.Detail))
		}
	}
	return lines
}
