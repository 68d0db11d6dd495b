package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// localKey names the identity that the first "serve" makes.
const localKey = "local"

var keyName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func isKeyName(s string) bool { return keyName.MatchString(s) && s != "anyone" }

func (a *app) keyFile(name string) (string, error) {
	dir, err := a.dir()
	return filepath.Join(dir, "keys", name+".pem"), err
}

var errNoKey = errors.New("there is no key")

// loadKey reads a local key by name, or any other by the path of its file.
func (a *app) loadKey(name string) (key *client.Key, err error) {
	file := name
	if isKeyName(name) {
		if file, err = a.keyFile(name); err != nil {
			return nil, err
		}
	}
	pem, err := os.ReadFile(file)
	switch {
	case errors.Is(err, fs.ErrNotExist) && name == localKey:
		return nil, fmt.Errorf(`there is no local identity at %s: "caphub serve" makes one; for another hub, give --owner and --as or --token`, file)
	case errors.Is(err, fs.ErrNotExist) && isKeyName(name):
		return nil, fmt.Errorf(`%w %q: "caphub key list" shows the keys, and "caphub key new %s" makes it`, errNoKey, name, name)
	case err != nil:
		return nil, err
	}
	if key, err = client.ParseKey(pem); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return key, nil
}

// createKey makes and saves a local key. If the name is taken, the error is [fs.ErrExist].
func (a *app) createKey(name string) (*client.Key, error) {
	file, err := a.keyFile(name)
	if err != nil {
		return nil, err
	}
	key, err := client.GenerateKey()
	if err != nil {
		return nil, err
	}
	return key, createFile(file, func(f *os.File) error {
		_, err := f.Write(key.PEM())
		return err
	})
}

type keyInfo struct {
	Name string      `json:"name"`
	DID  capspec.DID `json:"did"`
}

func (a *app) printKey(name string, key *client.Key) error {
	return printResult(a, keyInfo{name, key.DID()}, string(key.DID()))
}

func (a *app) keyCommand() *cobra.Command {
	create := command("new NAME", "Make a key and print its DID", func(_ context.Context, args []string) error {
		if !isKeyName(args[0]) {
			return fmt.Errorf(`%q cannot name a key: use letters, digits, "-" and "_", and not "anyone"`, args[0])
		}
		key, err := a.createKey(args[0])
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf(`the key %q exists already: "caphub key show %s" prints its DID`, args[0], args[0])
		}
		if err != nil {
			return err
		}
		return a.printKey(args[0], key)
	})
	show := command("show [NAME]", "Print a key's DID", func(_ context.Context, args []string) error {
		name := cmp.Or(optional(args, 0), localKey)
		key, err := a.loadKey(name)
		if err != nil {
			return err
		}
		return a.printKey(name, key)
	})
	list := command("list", "List the local keys", func(context.Context, []string) error {
		keys, err := a.localKeys()
		if err != nil {
			return err
		}
		row := func(k keyInfo) []string { return []string{k.Name, string(k.DID)} }
		return printTable(a, keys, `No keys yet: "caphub key new NAME" makes one.`, "NAME\tDID", row)
	})
	return parentCommand("key", "Make and list local keys, each a did:key identity", create, show, list)
}

func (a *app) localKeys() ([]keyInfo, error) {
	file, err := a.keyFile(localKey)
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(filepath.Dir(file))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	keys := []keyInfo{}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".pem"); ok && isKeyName(name) {
			key, err := a.loadKey(name)
			if err != nil {
				return nil, err
			}
			keys = append(keys, keyInfo{name, key.DID()})
		}
	}
	return keys, nil
}
