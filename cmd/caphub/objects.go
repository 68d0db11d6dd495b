package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) objectCommand() *cobra.Command {
	return parentCommand("object", "Keep the control keys of resources that another service holds",
		a.hubCommand("put PATH [KEY...]", "Store the keys of a resource, in place of any that it has\n\nEach KEY is "+valuesHelp+".", a.putObject),
		a.hubCommand("get PATH", "Print the keys of a resource", a.getObject),
		a.hubCommand("delete PATH", "Delete the keys of a resource", a.deleteObject),
		a.hubCommand("list [FOLDER]", "List the resources that have keys", a.listObjects),
	)
}

func (a *app) putObject(ctx context.Context, hub *client.Client, args []string) error {
	path, err := capspec.ParsePath(hub.Owner, args[0])
	if err != nil {
		return err
	}
	var keys valuesFlag
	for _, arg := range args[1:] {
		if err := keys.Set(arg); err != nil {
			return fmt.Errorf("the key %q: %w", arg, err)
		}
	}
	result, err := hub.PutObject(ctx, path, keys.Values)
	if err != nil {
		return err
	}
	return printResult(a, result, "stored the keys of "+path.String())
}

func (a *app) getObject(ctx context.Context, hub *client.Client, args []string) error {
	path, err := capspec.ParsePath(hub.Owner, args[0])
	if err != nil {
		return err
	}
	result, err := hub.Object(ctx, path)
	if err != nil {
		return err
	}
	return printResult(a, result, keysText(result))
}

func (a *app) deleteObject(ctx context.Context, hub *client.Client, args []string) error {
	path, err := capspec.ParsePath(hub.Owner, args[0])
	if err != nil {
		return err
	}
	if err := hub.DeleteObject(ctx, path); err != nil {
		return err
	}
	return printResult(a, map[string]capspec.Path{"deleted": path}, "deleted the keys of "+path.String())
}

func (a *app) listObjects(ctx context.Context, hub *client.Client, args []string) error {
	folder, err := capspec.ParseBase(hub.Owner, optional(args, 0))
	if err != nil {
		return err
	}
	row := func(r client.Result) []string { return []string{r.Path.String(), keysText(r)} }
	return printList(a, hub.Objects(ctx, folder), `No objects: "caphub object put" stores one.`, "PATH\tKEYS", row)
}

func keysText(r client.Result) string {
	text, _ := r.Object.MarshalJSON() // It never fails.
	return string(text)
}
