package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/rulesfile"
)

func (a *app) exportCommand() *cobra.Command {
	var source string
	var asTOML bool
	cmd := a.hubCommand("export", `Print the specs and the teams as a rules file, in JSON unless --toml is given

The file holds callback headers, which may be credentials.`, func(ctx context.Context, hub *client.Client, _ []string) error {
		specs, err := client.Collect(hub.Specs(ctx, client.SpecFilter{IssuerKeys: true}))
		if err != nil {
			return err
		}
		if source != "" {
			specs = slices.DeleteFunc(specs, func(s *capspec.Spec) bool { return s.Source != "sources/"+source })
		}
		members, err := hubMembers(ctx, hub, specs)
		if err != nil {
			return err
		}
		if source != "" {
			members = slices.DeleteFunc(members, func(m *capspec.Membership) bool { return m.Source != "sources/"+source })
			if err := requireAllMembers(ctx, hub, source, len(members)); err != nil {
				return err
			}
		}
		text, err := rulesfile.Export(source, specs, members, asTOML)
		if err != nil {
			return err
		}
		for _, spec := range specs {
			for _, warning := range spec.Warnings(time.Now()) {
				if warning.Kind == "invalid" {
					printWarning(fmt.Sprintf("mend the spec %s before you apply this file: it %s", spec.ID, warning.Detail))
				}
			}
		}
		return printContent(text)
	})
	cmd.Flags().StringVar(&source, "source", "", "only the rules of the source with this `name`")
	cmd.Flags().BoolVar(&asTOML, "toml", false, "print TOML")
	return cmd
}

// requireAllMembers fails if a source has more members than were read. Applying the file would remove the others.
func requireAllMembers(ctx context.Context, hub *client.Client, name string, read int) error {
	for source, err := range hub.Sources(ctx) {
		if err != nil {
			return fmt.Errorf("counting the members of the source: %w", err)
		}
		if source.Name == name && source.Members > read {
			return fmt.Errorf("the source has %d members of teams, and you may read only %d: "+
				"exporting it needs R on each of its teams", source.Members, read)
		}
	}
	return nil
}
