package main

import (
	"context"
	"os/exec"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
)

// sessionLife is how long the console stays signed in: as long as a hub lets a token live.
const sessionLife = time.Hour

func (a *app) consoleCommand() *cobra.Command {
	var printOnly bool
	cmd := a.hubCommand("console", `Open the web console, signed in

The link that it prints and opens works once, for two minutes. The console then
stays signed in for an hour, in that tab.`, func(ctx context.Context, hub *client.Client, _ []string) error {
		if key, ok := hub.Tokens.(*client.Key); ok {
			token, err := key.Sign(hub.URL, sessionLife)
			if err != nil {
				return err
			}
			hub.Tokens = client.Token(token)
		}
		link, err := hub.ConsoleURL(ctx)
		if err != nil {
			return err
		}
		if !printOnly {
			if err := openBrowser(link); err != nil {
				note("No browser could be opened. Open this link:")
			}
		}
		return printResult(a, map[string]string{"url": link}, link)
	})
	cmd.Flags().BoolVar(&printOnly, "print", false, "only print the link")
	return cmd
}

func openBrowser(link string) error {
	if runtime.GOOS == "darwin" {
		return exec.Command("open", link).Start()
	}
	return exec.Command("xdg-open", link).Start()
}
