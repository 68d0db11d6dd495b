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
