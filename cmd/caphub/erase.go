package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

func (a *app) eraseCommand() *cobra.Command {
	var confirm capspec.DID
	run := func(ctx context.Context, hub *client.Client, _ []string) (err error) {
		if confirm == "" {
			if confirm, err = askToErase(ctx, hub); err != nil {
				return err
			}
		}
		if confirm != hub.Owner {
			return fmt.Errorf("nothing was erased: the owner is %s, and not %q", hub.Owner, confirm)
		}
		if err := hub.Erase(ctx, confirm); err != nil {
			return err
		}
		return printResult(a, map[string]capspec.DID{"erased": hub.Owner}, "erased "+string(hub.Owner))
	}
	cmd := a.hubCommand("erase", `Delete everything that the hub keeps for the owner, for good

That is all assets, rules, requests, deliveries and the audit trail. Only the
owner can do it. It asks you to type the owner's DID first. Local keys stay.`, run)
	cmd.Flags().Var(parsed(&confirm, capspec.ParseDID), "confirm", "the owner's `DID`, in place of the question")
	return cmd
}

// askToErase says what will happen, and returns what the person types.
func askToErase(ctx context.Context, hub *client.Client) (capspec.DID, error) {
	if !isatty.IsTerminal(os.Stdin.Fd()) && !isatty.IsCygwinTerminal(os.Stdin.Fd()) {
		return "", errors.New("nothing was erased: there is no terminal to ask on, so give --confirm with the owner's DID")
	}
	note("This deletes all assets, rules, requests, deliveries and the audit trail of\n\n  %s\n\n"+
		"on %s. It cannot be undone.", hub.Owner, hub.URL)
	fmt.Fprint(os.Stderr, "Type that DID to go on: ")
	typed := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // After an error, what was read is compared all the same.
		typed <- line
	}()
	select {
	case line := <-typed:
		return capspec.DID(strings.TrimSpace(line)), nil
	case <-ctx.Done():
		return "", errors.New("nothing was erased")
	}
}
