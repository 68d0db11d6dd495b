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

// databaseOptions prepares for work on the private database.
func (a *app) databaseOptions() (localpg.Options, error) {
	localpg.IgnoreEnvironment()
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

The file holds the hub's secrets, but not the keys of local identities. With
"-" for FILE, the backup goes to standard output.`, func(ctx context.Context, args []string) error {
		options, err := a.privateOptions()
		if err != nil {
			return err
		}
		name := args[0]
		dump := func(f *os.File) error { return localpg.Backup(ctx, options, f) }
		if name == "-" {
			err = toStandardOutput(dump)
		} else {
			err = createBackupFile(name, dump)
		}
		if errors.Is(err, os.ErrExist) {
			return fmt.Errorf("%s exists, and a backup replaces nothing: choose another name", name)
		}
		if err != nil {
			return err
		}
		note("This is a backup of the private database in %s.", options.Dir)
		if servedOutside(options.Dir) {
			note("Warning: the hub last ran on an outside database, which is not in this backup: save it with pg_dump.")
		}
		note("Keep a copy of %s too: without its owner's key, nobody can use the data.", filepath.Join(options.Dir, "keys"))
		if name == "-" {
			return nil // A result would become part of the backup.
		}
		return printResult(a, map[string]string{"saved": name}, "saved "+name)
	})
}

func toStandardOutput(dump func(*os.File) error) error {
	if isTerminal(os.Stdout) {
		return errors.New("a backup is binary and holds secrets, so it is not written to a terminal: redirect the output, or name a file")
	}
	return dump(os.Stdout)
}

// isTerminal reports whether f is a device for characters other than the null device.
func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || info.Mode()&os.ModeCharDevice == 0 {
		return false
	}
	null, err := os.Stat(os.DevNull)
	return err != nil || !os.SameFile(info, null)
}
