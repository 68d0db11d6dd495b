package main

import (
	"context"
	"errors"
	"iter"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
)

func (a *app) findCommand() *cobra.Command {
	var where valuesFlag
	run := func(ctx context.Context, hub *client.Client, folder client.Target, _ []string) error {
		if where.IsZero() {
			return errors.New(`say what to find, as in --where tags=red; "caphub get FOLDER/" lists everything`)
		}
		return a.printAssets(hub.Find(ctx, folder, where.Values), "Nothing that the caller may read has those keys.")
	}
	cmd := a.assetCommand("find FOLDER", `List the assets below a folder that have certain control keys

An asset must have all of them. Give one value for each key. The key matches if it
equals the value, or is a list that holds it.`, run)
	cmd.Flags().Var(&where, "where", "a control key: `name=text`, or name:=JSON for a number, true or false; may be repeated")
	return cmd
}

func (a *app) printAssets(list iter.Seq2[client.Result, error], ifEmpty string) error {
	name := a.keyNamer()
	return printList(a, list, ifEmpty, "PATH\tVERSION\tSIZE\tTYPE\tAUTHOR", func(r client.Result) []string {
		key := func(name string) string { return r.Object.Get(name).String() }
		return []string{r.Path.String(), key("version"), key("size"), key("content_type"), name(key("author"))}
	})
}
