package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/localpg"
)

func (a *app) databaseOptions() (localpg.Options, error) {
	dir, err := a.dir()
	return localpg.Options{Dir: dir, Progress: os.Stderr}, err
}

// privateOptions refuses to work on the private database when the environment says that the hub uses another.
func (a *app) privateOptions() (localpg.Options, error) {
	if os.Getenv("CAPHUB_DATABASE_URL") != "" || os.Getenv("DATABASE_URL") != "" {
		return localpg.Options{}, errors.New("a database URL is set, and this is for the private database only: use pg_dump and pg_restore, or unset the URL")
	}
	return a.databaseOptions()
}

func (a *app) backupCommand() *cobra.Command {
	return command("backup FILE", `Save the private database, while the hub runs or not

The file holds the hub's secrets, but not the keys of local identities.`, func(ctx context.Context, args []string) error {
		options, err := a.privateOptions()
		if err != nil {
			return err
		}
		if _, err := os.Lstat(args[0]); err == nil {
			return fmt.Errorf("%s exists, and a backup replaces nothing: choose another name", args[0])
		}
		if err := createFile(args[0], func(f *os.File) error { return localpg.Backup(ctx, options, f) }); err != nil {
			return err
		}
		note("Keep a copy of %s too: without its owner's key, nobody can use the data.", filepath.Join(options.Dir, "keys"))
		return printResult(a, map[string]string{"saved": args[0]}, "saved "+args[0])
	})
}
