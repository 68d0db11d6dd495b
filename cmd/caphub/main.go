// Command caphub runs a hub and talks to one.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// A "no" is told apart from a failure to find out, as grep does.
const (
	exitNo     = 1
	exitFailed = 2
)

// errNo ends a command whose answer, already printed, is no.
var errNo = errors.New("no")

// errNoIf returns errNo if the answer was no, and else nil.
func errNoIf(no bool) error {
	if no {
		return errNo
	}
	return nil
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	root := newRoot()
	if filepath.Base(os.Args[0]) == credentialHelperName {
		root.SetArgs(append([]string{credentialHelperVerb}, os.Args[1:]...))
	}
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err != nil && cmd.Name() == credentialHelperVerb:
		fmt.Println(printableLines(err.Error())) // A client reads a helper's error from standard output.
		os.Exit(exitHelperFailed)
	case errors.Is(err, errNo):
		os.Exit(exitNo)
	case err != nil:
		fmt.Fprintln(os.Stderr, "caphub:", printableLines(withHint(err)))
		os.Exit(exitFailed)
	}
}

// withHint returns the text of an error, and the next step if there is an obvious one.
func withHint(err error) string {
	if _, remote := errors.AsType[*url.Error](err); remote && errors.Is(err, syscall.ECONNREFUSED) {
		return err.Error() + "\nStart a hub with \"caphub serve\", or name one with --url."
	}
	refusal, isRefused := errors.AsType[*client.Error](err)
	if isRefused && refusal.Code == string(capspec.ReasonNoGrant) && refusal.RequestAccess != "" {
		return err.Error() + "\nAsk the owner with \"caphub request PATH LEVELS\"."
	}
	return err.Error()
}

func newRoot() *cobra.Command {
	a := &app{}
	root := &cobra.Command{
		Use:   "caphub",
		Short: "Decide who may do what with the data that a DID owns",
		Long: `caphub decides who may do what with the data that a DID owns.

Start with "caphub serve". The other commands then act on that hub as its local
identity. Wherever a DID is asked for, the name of a local key does too,
and for a grantee or a subject so does a name from "caphub name".
Each global flag can also be set as CAPHUB_NAME in the environment.`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := refuseEmpty(cmd.Flags()); err != nil {
			return err
		}
		return fromEnvironment(root.PersistentFlags())
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see \"%s --help\"", err, cmd.CommandPath())
	})
	a.bind(root.PersistentFlags())
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Running a hub", a.serveCommand(), a.backupCommand(), a.restoreCommand(),
		a.rotateKeysCommand(), a.distributeCommand(), a.versionCommand())
	group("Identities", a.keyCommand(), a.tokenCommand(), a.nameCommand())
	group("Rules", a.grantCommand(), a.listCommand(), a.revokeCommand(), a.teamCommand(), a.checkCommand())
	group("Rules as files", a.applyCommand(), a.sourcesCommand(), a.exportCommand(), a.testCommand(), a.lintCommand())
	group("Asking for access", a.requestCommand(), a.requestsCommand())
	group("Seeing and proving", a.whoCommand(), a.whatCommand(), a.planCommand(),
		a.auditCommand(), a.consoleCommand())
	group("Assets", a.putCommand(), a.getCommand(), a.findCommand(), a.deleteCommand(), a.objectCommand())
	group("Taking data along", a.archiveCommand(), a.eraseCommand())
	group("Callbacks", a.listenCommand(), a.secretCommand(), a.deliveriesCommand())
	group("Holds and registries", a.crewCommand(), a.registryConfigCommand(), a.credentialHelperCommand())
	return root
}
