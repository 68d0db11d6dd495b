package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// outsideFile, in the data directory, says that the last "serve" ran on an outside database.
const outsideFile = "outside-database"

// recordDatabase notes which kind of database the hub runs on, for the commands that work on the private one.
func recordDatabase(dir string, outside bool) (err error) {
	file := filepath.Join(dir, outsideFile)
	if outside {
		err = os.WriteFile(file, []byte("The last \"caphub serve\" here ran on an outside database.\n"), 0o600)
	} else {
		err = os.Remove(file)
	}
	if errors.Is(err, fs.ErrNotExist) { // There was no record, or there is no folder and so no private database.
		return nil
	}
	return err
}

// servedOutside reports whether the last "serve" in a data directory ran on an outside database.
func servedOutside(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, outsideFile))
	return err == nil
}
