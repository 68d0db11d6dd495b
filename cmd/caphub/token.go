package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"
)

func (a *app) tokenCommand() *cobra.Command {
	var life time.Duration
	cmd := command("token", "Print a bearer token, for curl and other clients", func(context.Context, []string) error {
		if life <= 0 || life > time.Hour {
			return errors.New("--ttl must be above zero and at most 1h, the longest that a hub accepts")
		}
		key, err := a.signer()
		if err != nil {
			return err
		}
		token, err := key.Sign(a.hubURL(), life)
		if err != nil {
			return err
		}
		return printResult(a, map[string]string{"token": token}, token)
	})
	cmd.Flags().DurationVar(&life, "ttl", 15*time.Minute, "how long the token is good for")
	return cmd
}
