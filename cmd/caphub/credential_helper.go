package main

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/registry"
)

// credentialHelperName is the name that Docker runs this binary by, through a link.
const credentialHelperName = "docker-credential-caphub"

// passwordLife outlasts a long push, in which a client uses the same password for one registry token after another.
const passwordLife = 30 * time.Minute

func (a *app) credentialHelperCommand() *cobra.Command {
	return command("credential-helper get|list|store|erase", `Act as a Docker credential helper

Link this binary as `+credentialHelperName+` on the PATH, and name "caphub" under
credHelpers for your own registry only: the password is a token for the hub.
CAPHUB_URL and CAPHUB_AS choose the hub and the key.`, func(_ context.Context, args []string) error {
		switch args[0] {
		case "get":
			return a.printCredentials()
		case "list":
			return printJSON(struct{}{})
		case "store", "erase": // each password is minted when it is needed, so nothing is kept
			_, err := io.Copy(io.Discard, os.Stdin)
			return err
		}
		return errors.New("the action must be get, list, store or erase")
	})
}

func (a *app) printCredentials() error {
	server, err := readInput("-")
	if err != nil {
		return err
	}
	key, err := a.signer()
	if err != nil {
		return err
	}
	token, err := key.Sign(a.hubURL(), passwordLife)
	if err != nil {
		return err
	}
	return printJSON(struct{ ServerURL, Username, Secret string }{
		ServerURL: strings.TrimSpace(string(server)),
		Username:  registry.Hyphenate(key.DID()),
		Secret:    token,
	})
}
