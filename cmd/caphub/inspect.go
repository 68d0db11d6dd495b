package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) printExplanation(x client.Explanation) error {
	if err := printResult(a, x, describeDecision(x.Decision), x.Sentence); err != nil {
		return err
	}
	if a.json || len(x.Trace) == 0 {
		return nil
	}
	if x.Omitted > 0 {
		defer note("%d more specs came less near.", x.Omitted)
	}
	name := a.namer()
	return printTable(a, x.Trace, "", "\nCAP_ID\tGRANTEE\tPATH\tEFFECT\tFAILED\tWHY", func(s client.Step) []string {
		return []string{
			s.CapID.String(), name(describeGrantee(s.Grantee)), s.Path,
			s.Effect + " " + s.Levels.String(), string(s.Failed), s.Detail,
		}
	})
}

func (a *app) whoCommand() *cobra.Command {
	return a.hubCommand("who OPERATION PATH", "List who may do an operation on a path", func(ctx context.Context, hub *client.Client, args []string) error {
		envelope, err := new(requestFlags).envelope(hub.Owner, args[0], args[1])
		if err != nil {
			return err
		}
		name := a.namer()
		row := func(h client.Holder) []string {
			by := string(h.Reason)
			if h.CapID != uuid.Nil {
				by = h.CapID.String()
			}
			conditions := strings.Join(describeConditions(h), ", ")
			exceptions := strings.Join(describeExceptions(h, name), ", ")
			return []string{name(describeGrantee(h.Grantee)), by, conditions, exceptions}
		}
		holders := hub.Who(ctx, envelope.Operation, envelope.Path)
		return printList(a, holders, "Nobody.", "WHO\tBY\tONLY WITH\tEXCEPT", row)
	})
}

// describeConditions lists what a request of the holder must meet to be allowed.
func describeConditions(h client.Holder) []string {
	conditions := describeFilters(*cmp.Or(h.Object, new(capspec.Values)), h.Arguments)
	if h.Object != nil && h.Object.IsZero() {
		conditions = append(conditions, "a known object")
	}
	limits := capspec.Spec{ExpiresAt: h.ExpiresAt, Ext: capspec.Ext{MinSize: h.MinSize, MaxSize: h.MaxSize}}
	if bounds := describeSpec(&limits); bounds != "" {
		conditions = append(conditions, bounds)
	}
	return conditions
}

// describeExceptions lists the denies and the fields that cut into what the holder may do.
func describeExceptions(h client.Holder, name func(string) string) (except []string) {
	for _, e := range h.Except {
		who := name(describeGrantee(e.Grantee))
		if e.Issuer != "" {
			who = "what its issuer " + name(string(e.Issuer)) + " is denied"
		}
		if e.Field != "" {
			who = fmt.Sprintf("the field %s for %s", e.Field, who)
		}
		for _, filter := range describeFilters(e.ObjectFilters, e.ArgumentFilters) {
			who += " with " + filter
		}
		except = append(except, who)
	}
	for _, field := range h.Omit {
		except = append(except, fmt.Sprintf("the field %s", field))
	}
	for _, field := range h.Locked {
		except = append(except, fmt.Sprintf("writing the field %s", field))
	}
	return except
}

func (a *app) whatCommand() *cobra.Command {
	return a.hubCommand("what WHO...", `List the specs in force that are about one caller, through patterns too

WHO is a DID or a local key's name, anyone, or user:, group: or handle: with a name.`, func(ctx context.Context, hub *client.Client, args []string) error {
		subject, err := a.subject(args)
		if err != nil {
			return err
		}
		if subject.DID == hub.Owner {
			note("That is the owner, who may do everything.")
		}
		return printList(a, hub.What(ctx, *subject), "No spec is about that caller.", specHeader, a.specRow())
	})
}
