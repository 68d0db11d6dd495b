package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) deliveriesCommand() *cobra.Command {
	var filter client.DeliveryFilter
	var limit int
	cmd := a.hubCommand("deliveries", "List the deliveries of callbacks, newest first", func(ctx context.Context, hub *client.Client, _ []string) error {
		deliveries := limited(hub.Deliveries(ctx, filter), limit)
		const ifEmpty = `No deliveries: "caphub grant --callback" subscribes to events.`
		return printList(a, deliveries, ifEmpty, deliveryHeader, deliveryRow)
	})
	cmd.Flags().Var(parsed(&filter.CapID, capspec.ParseID), "cap", "only those of the spec with this `cap_id`")
	cmd.Flags().StringVar((*string)(&filter.Status), "status", "", "only those with this `status`: pending, delivered, failed or cancelled")
	cmd.Flags().IntVar(&limit, "limit", 100, "the `number` to show, or 0 for all")
	cmd.AddCommand(a.replayCommand())
	return cmd
}

const deliveryHeader = "ID\tTIME\tEVENT\tPATH\tTARGET\tSTATUS\tATTEMPTS\tLAST\tWAITING FOR"

func deliveryRow(d client.Delivery) []string {
	return []string{
		d.ID.String(), formatTime(d.OccurredAt), d.Event, d.Path.String(), d.Target, string(d.Status),
		strconv.Itoa(len(d.Attempts)), describeLastAttempt(d), describeWait(d),
	}
}

func describeLastAttempt(d client.Delivery) string {
	if len(d.Attempts) == 0 {
		return ""
	}
	last := d.Attempts[len(d.Attempts)-1]
	if last.Error != "" {
		return last.Error
	}
	return strings.TrimSpace(fmt.Sprintf("%d in %d ms %.60s", last.Status, last.DurationMS, last.Reply))
}

// describeWait says why a delivery is late, and when it is next looked at.
func describeWait(d client.Delivery) string {
	if d.NextAttemptAt.IsZero() {
		return ""
	}
	at := formatTime(d.NextAttemptAt)
	switch d.WaitingFor {
	case client.WaitAnswer:
		return "an answer to the attempt under way"
	case client.WaitRetryAfter:
		return fmt.Sprintf("the endpoint's Retry-After, until %s (%s)", at, d.PausedBy)
	case client.WaitRecovery:
		return fmt.Sprintf("the endpoint to recover, until %s (%s)", at, d.PausedBy)
	case client.WaitEndpoint:
		return "the endpoint to answer earlier deliveries; looked at again by " + at
	case client.WaitWorker:
		return "a free worker; it is due"
	case client.WaitPull:
		return "the subscriber to pull it"
	case client.WaitAck:
		return "the subscriber to acknowledge it, or else it comes again at " + at
	case client.WaitRetry: // It is described below, as is a reason that only a later hub knows.
	}
	return "a retry, again at " + at
}

func (a *app) replayCommand() *cobra.Command {
	var capID uuid.UUID
	var since time.Time
	cmd := a.hubCommand("replay [ID]", `Send one delivery again, or all that failed

It also switches an endpoint on again that answered 410, or is paused.`, func(ctx context.Context, hub *client.Client, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		hasID := len(ids) > 0
		hasFilter := capID != uuid.Nil || !since.IsZero()
		var replayed client.Replayed
		switch {
		case hasID == hasFilter:
			err = errors.New("give the ID of one delivery, or else --cap, --since or both")
		case hasFilter:
			replayed, err = hub.ReplayFailed(ctx, capID, since)
		default:
			replayed, err = hub.Replay(ctx, ids[0])
		}
		if err != nil {
			return err
		}
		return printResult(a, replayed, fmt.Sprintf("deliveries queued: %d, endpoints switched on: %d", replayed.Deliveries, replayed.Endpoints))
	})
	cmd.Flags().Var(parsed(&capID, capspec.ParseID), "cap", "all that failed for the spec with this `cap_id`")
	cmd.Flags().Var(parsed(&since, timeFromNow(-1)), "since", "all that failed since this `time`: RFC 3339, or a span such as 2h or 7d")
	return cmd
}
