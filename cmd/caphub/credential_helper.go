package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/docker/docker-credential-helpers/credentials"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/registry"
)

const (
	// credentialHelperName is the name that Docker runs this binary by, through a link.
	credentialHelperName = "docker-credential-caphub"
	// credentialHelperVerb is the command that the name stands for.
	credentialHelperVerb = "credential-helper"
	// exitHelperFailed is the protocol's status for every failure.
	exitHelperFailed = 1
)

// passwordLife outlasts a long push, in which a client uses the same password for one registry token after another.
const passwordLife = 30 * time.Minute

func (a *app) credentialHelperCommand() *cobra.Command {
	build := readBuildInfo()
	cmd := command(credentialHelperVerb+" get|list|store|erase|version", `Act as a Docker credential helper

Link this binary as `+credentialHelperName+` on the PATH, and name "caphub" under
credHelpers for your own registry only: the password is a token for the hub,
narrowed to its holds. CAPHUB_URL and CAPHUB_AS choose the hub and the key.`, func(_ context.Context, args []string) error {
		credentials.Name = credentialHelperName
		credentials.Package = "github.com/caphub/caphub"
		credentials.Version = build.Version
		helper := credentialHelper{a}
		err := credentials.HandleCommand(helper, args[0], os.Stdin, os.Stdout)
		if errors.Is(err, credentials.NewErrCredentialsMissingUsername()) {
			return helper.Add(nil) // A login needs no user name where nothing is kept.
		}
		return err
	})
	cmd.Version = build.Version // for --version and -v, which helpers take too
	return cmd
}

// credentialHelper mints each password when it is needed, and keeps none.
type credentialHelper struct{ app *app }

// Get returns the same identity for every registry: the client's configuration says which ones to ask for.
func (h credentialHelper) Get(string) (user, password string, err error) {
	key, err := h.app.signer()
	if err != nil && h.hasNoIdentity() {
		// The protocol's own words make the client go on anonymously.
		note("%s: %v", credentialHelperName, err)
		return "", "", credentials.NewErrCredentialsNotFound()
	}
	if err != nil {
		return "", "", err
	}
	token, err := key.Narrowed(registry.PasswordScope()).Sign(h.app.hubURL(), passwordLife)
	return registry.Hyphenate(key.DID()), token, err
}

// hasNoIdentity reports whether none was chosen, and there is no local one. One
// that was chosen and cannot be used is a failure, and no reason to be anonymous.
func (h credentialHelper) hasNoIdentity() bool {
	if h.app.as != "" || h.app.issuer != "" {
		return false
	}
	file, err := h.app.keyFile(localKey)
	if err != nil {
		return false
	}
	_, err = os.Stat(file)
	return errors.Is(err, fs.ErrNotExist)
}

// Add lets a login succeed.
func (credentialHelper) Add(*credentials.Credentials) error {
	note("%s keeps no password: it signs one with the key that CAPHUB_AS names.", credentialHelperName)
	return nil
}

// Delete lets a logout succeed.
func (credentialHelper) Delete(string) error { return nil }

// List has no registry to name.
func (credentialHelper) List() (map[string]string, error) { return map[string]string{}, nil }
