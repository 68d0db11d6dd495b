package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) secretCommand() *cobra.Command {
	var rotate bool
	cmd := a.hubCommand("secret CAP_ID|extensions/NAME", "Print the secret that a spec's callbacks, or an extension's requests, are signed with",
		func(ctx context.Context, hub *client.Client, args []string) error {
			secret, err := fetchSecret(ctx, hub, args[0], rotate)
			if err != nil {
				return err
			}
			return printResult(a, map[string]string{"secret": secret}, secret)
		})
	cmd.Flags().BoolVar(&rotate, "rotate", false, "make a new secret; the old one signs too for another day")
	return cmd
}

func fetchSecret(ctx context.Context, hub *client.Client, of string, rotate bool) (string, error) {
	ofSpec, ofExtension := hub.Secret, hub.ExtensionSecret
	if rotate {
		ofSpec, ofExtension = hub.RotateSecret, hub.RotateExtensionSecret
	}
	if strings.HasPrefix(of, "extensions/") {
		path, err := capspec.ParsePath(hub.Owner, of)
		if err != nil {
			return "", err
		}
		return ofExtension(ctx, path)
	}
	id, err := capspec.ParseID(of)
	if err != nil {
		return "", err
	}
	return ofSpec(ctx, id)
}
