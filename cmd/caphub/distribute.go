package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/store"
)

const distributeHelp = `Spread the hub's tables over the workers of a Citus cluster

It migrates the database if needed, and distributes the tables by owner, with
their rows: all of them, or none if it is interrupted. Writes wait meanwhile.
It can be run again. Nodes distribute the tables of later versions themselves.`

func (a *app) distributeCommand() *cobra.Command {
	var databaseURL string
	cmd := command("distribute", distributeHelp, func(ctx context.Context, _ []string) error {
		url := cmp.Or(databaseURL, os.Getenv("CAPHUB_DATABASE_URL"), os.Getenv("DATABASE_URL"))
		if url == "" {
			return errors.New("give the --database-url of the Citus coordinator")
		}
		done, err := store.Distribute(ctx, url, slog.New(slog.NewTextHandler(os.Stderr, nil)))
		if err != nil {
			return err
		}
		return a.printDistribution(done)
	})
	cmd.Flags().StringVar(&databaseURL, "database-url", "", "the `URL` of the Citus coordinator, also DATABASE_URL")
	return cmd
}

// shownDistribution is what is printed of a [store.Distribution].
type shownDistribution struct {
	Distributed []string `json:"distributed,omitempty"`
	Unchanged   []string `json:"unchanged,omitempty"`
	Shards      int      `json:"shards"`
	Workers     int      `json:"workers"`
}

func (a *app) printDistribution(done store.Distribution) error {
	note("Using %s.", done.Location)
	did := "Nothing to do: the tables are distributed already."
	if len(done.Distributed) > 0 {
		did = "Distributed by owner: " + strings.Join(done.Distributed, ", ") + "."
	}
	state := fmt.Sprintf("Tables: %d. Shards of each: %d. Workers that hold them: %d.",
		len(done.Distributed)+len(done.Unchanged), done.Shards, done.Workers)
	shown := shownDistribution{
		Distributed: done.Distributed, Unchanged: done.Unchanged, Shards: done.Shards, Workers: done.Workers,
	}
	return printResult(a, shown, did, state)
}
