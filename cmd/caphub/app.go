package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

const (
	defaultListen = "127.0.0.1:8080"
	// urlFile, in the data directory, is where "serve" tells the other commands its URL.
	urlFile = "url"
)

// app holds the global flags, and what is found by them.
type app struct {
	dataDir, url, owner string
	as, issuer, token   string
	anonymous, json     bool
	// names is nil in a command that talks to no hub.
	names *hubNames
}

func (a *app) bind(flags *pflag.FlagSet) {
	flags.StringVar(&a.dataDir, "data-dir", "", "`folder` for keys and the private database (default ~/.local/share/caphub)")
	flags.StringVar(&a.url, "url", "", "the hub's public `URL` (default: that of the last \"caphub serve\" here)")
	flags.StringVar(&a.owner, "owner", "", "the `DID` whose data is meant (default: the local identity)")
	flags.StringVar(&a.as, "as", "", "the `key` to sign with, by name or as a PEM file (default: the local identity)")
	flags.StringVar(&a.issuer, "issuer", "", "sign as this `DID`, whose document lists the key, instead of as its did:key")
	flags.StringVar(&a.token, "token", "", "send this bearer `token` instead of signing one; CAPHUB_TOKEN keeps it from other users")
	flags.BoolVar(&a.anonymous, "anonymous", false, "send no token")
	flags.BoolVar(&a.json, "json", false, "print JSON, for scripts")
}

// dir returns the data directory, which need not exist yet.
func (a *app) dir() (string, error) {
	if a.dataDir != "" {
		return a.dataDir, nil
	}
	if data := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(data) {
		return filepath.Join(data, "caphub"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", errors.New("there is no home folder to keep data in: give --data-dir")
	}
	return filepath.Join(home, ".local", "share", "caphub"), nil
}

// hubURL returns --url, or else the URL of the last "serve" here, or else the default.
func (a *app) hubURL() string {
	url := a.url
	if dir, err := a.dir(); url == "" && err == nil {
		last, _ := os.ReadFile(filepath.Join(dir, urlFile)) // without it, the default
		url = strings.TrimSpace(string(last))
	}
	return strings.TrimSuffix(cmp.Or(url, "http://"+defaultListen), "/")
}

// signer returns the key that the flags choose.
func (a *app) signer() (*client.Key, error) {
	key, err := a.loadKey(cmp.Or(a.as, localKey))
	if err != nil {
		return nil, err
	}
	if a.issuer == "" {
		return key, nil
	}
	did, err := capspec.ParseDID(a.issuer)
	if err != nil {
		return nil, err
	}
	return key.As(did), nil
}

func (a *app) ownerDID() (capspec.DID, error) { return a.did(cmp.Or(a.owner, localKey)) }

// client returns a client for the hub, the owner and the caller that the global flags choose.
func (a *app) client() (*client.Client, error) {
	owner, err := a.ownerDID()
	if err != nil {
		return nil, err
	}
	hub := &client.Client{URL: a.hubURL(), Owner: owner}
	switch {
	case a.as != "" && (a.anonymous || a.token != ""):
		return nil, errors.New("--as cannot go with --anonymous or a token: choose one")
	case a.anonymous: // It sends no token, even if one is given.
	case a.token != "":
		hub.Tokens = client.Token(a.token)
	default:
		if hub.Tokens, err = a.signer(); err != nil {
			return nil, err
		}
	}
	return hub, nil
}

// did reads a DID, or the name of a local key.
func (a *app) did(s string) (capspec.DID, error) {
	if strings.Contains(s, ":") {
		return capspec.ParseDID(s)
	}
	key, err := a.loadKey(s)
	if err != nil {
		return "", err
	}
	return key.DID(), nil
}

// grantee reads a grantee, or a name as [app.someone] does.
func (a *app) grantee(s string) (capspec.Grantee, error) {
	if !isName(s) {
		return capspec.ParseGrantee(s)
	}
	did, err := a.someone(s)
	return did.Grantee(), err
}

// subject reads someone to ask about: a DID or a name for one, "anyone", or
// "user:", "group:" or "handle:" with a name. Several describe one caller.
func (a *app) subject(parts []string) (*capspec.Caller, error) {
	if len(parts) == 0 {
		return nil, nil
	}
	var subject capspec.Caller
	for _, part := range parts {
		grantee, err := a.grantee(part)
		if err != nil {
			return nil, err
		}
		c := grantee.Callers()[0]
		isCarried := c.Name() != "" || len(c.Groups) > 0 || !c.Authenticated() // by the fields below
		if c.IsStandIn() || c.Key != "" || !isCarried {
			return nil, fmt.Errorf(`%q is not one caller: give a DID, "anyone", or user:, group: or handle: with a name`, part)
		}
		subject = capspec.Caller{
			DID:    cmp.Or(c.DID, subject.DID),
			User:   cmp.Or(c.User, subject.User),
			Handle: cmp.Or(c.Handle, subject.Handle),
			Groups: append(subject.Groups, c.Groups...),
		}
	}
	return &subject, nil
}

// offlineOwner is the owner of rules that are read without a hub. It is never
// the local identity, so that a file gives the same results on every machine.
func (a *app) offlineOwner() (capspec.DID, error) { return a.did(cmp.Or(a.owner, "did:example:owner")) }
