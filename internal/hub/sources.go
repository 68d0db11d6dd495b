package hub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// sourcesFolder starts the "source" of a spec that comes from a rules file.
const sourcesFolder = "sources"

// Source is a named set of specs and memberships that is replaced as a whole.
type Source = store.Source

// Sources returns a page of the sources, by name.
func (h *Hub) Sources(ctx context.Context, call *Call, paging Paging) (page Page[Source], err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, capabilitiesPath)
	if err != nil {
		return page, err
	}
	found, err := az.tree().Sources(ctx, sourcesFolder, paging.Cursor, paging.Limit)
	return pageOf(found, func(s Source) string { return s.Name }), err
}

// Difference is what a change does. A spec that changes in place is in both lists.
type Difference struct {
	Added, Removed []*capspec.Spec
	Unchanged      int
	// AddedMembers and RemovedMembers are the same for memberships.
	AddedMembers, RemovedMembers []*capspec.Membership
	UnchangedMembers             int
	// Notes tell of consequences that the lists do not show.
	Notes []string
}

// Rules are what a source holds.
type Rules struct {
	Specs   []*capspec.Spec
	Members []*capspec.Membership
}

// applyLevels is what applying a source may come to doing with specs.
const applyLevels = crudx.Create | crudx.Update | crudx.Delete

var errDryRun = errors.New("a dry run is rolled back")

// Apply makes the named source have exactly the given rules. A dry run does all
// of it and rolls it back, so that it fails just where the real one would.
func (h *Hub) Apply(
	ctx context.Context, call *Call, name string, rules Rules, dryRun bool,
) (diff Difference, err error) {
	source := sourcesFolder + "/" + name
	specs := rules.Specs
	authorize := needs(applyLevels, capabilitiesPath)
	err = h.changeRules(ctx, call, authorize, func(ctx context.Context, c *change) error {
		if err := c.refuseDeletedIDs(ctx, specs); err != nil {
			return err
		}
		stored, err := c.derive(ctx, map[string][]*capspec.Spec{source: specs})
		if err != nil {
			return err
		}
		if err := c.cascade(ctx); err != nil {
			return err
		}
		if diff, err = c.difference(stored); err != nil {
			return err
		}
		if err := c.deriveMembers(ctx, source, rules.Members); err != nil {
			return err
		}
		c.addMemberDifference(&diff, rules.Members)
		diff.Notes = replacements(diff, dryRun)
		if !dryRun {
			return nil
		}
		// The real change would be refused here for the owner's quota, or for too many notifications.
		if err := c.enforceRulesQuota(ctx); err != nil {
			return err
		}
		if err := c.limitDeliveries(); err != nil {
			return err
		}
		for i, spec := range stored {
			if c.staged[spec.ID] == spec {
				spec.ID = specs[i].ID // an id that was made up here will never exist
			}
		}
		return errDryRun
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return diff, err
}

// difference sums up what is staged, and refuses it if it would take a wanted spec with it.
func (c *change) difference(wanted []*capspec.Spec) (Difference, error) {
	diff := Difference{Added: c.put, Unchanged: len(wanted) - len(c.put)}
	gone := map[uuid.UUID]bool{}
	for _, id := range c.removed {
		gone[id] = true
		diff.Removed = append(diff.Removed, c.rules.Get(id))
	}
	for _, spec := range c.put {
		if old := c.rules.Get(spec.ID); old != nil {
			diff.Removed = append(diff.Removed, old)
		}
	}
	if at := slices.IndexFunc(wanted, func(s *capspec.Spec) bool { return gone[s.ID] || gone[s.Parent] }); at >= 0 {
		return diff, problem.AtIndex(at, problem.Invalidf("/parent", "the parent is removed or changes hands, which ends this delegation: remove it too"))
	}
	return diff, nil
}

func (c *change) addMemberDifference(diff *Difference, wanted []*capspec.Membership) {
	diff.AddedMembers = c.putMembers
	diff.RemovedMembers = slices.Clone(c.removedMembers)
	diff.UnchangedMembers = len(wanted) - len(c.putMembers)
	for _, m := range c.putMembers {
		if old := c.rules.Membership(m.Team, m.Member); old != nil {
			diff.RemovedMembers = append(diff.RemovedMembers, old)
		}
	}
}

// maxNotes bounds the notes of one difference.
const maxNotes = 100

// replacements tells of the edits that end a subscription or delegations, because
// the edited spec is a new one. A person would take them for changes in place.
func replacements(diff Difference, dryRun bool) (notes []string) {
	successors := map[string]*capspec.Spec{}
	kept := map[uuid.UUID]bool{}
	for _, spec := range diff.Added {
		kept[spec.ID] = true
		for _, trait := range traitsOf(spec) {
			successors[trait] = spec
		}
	}
	for _, old := range diff.Removed {
		if kept[old.ID] || len(notes) == maxNotes {
			continue
		}
		for _, trait := range traitsOf(old) {
			if next := successors[trait]; next != nil {
				notes = append(notes, describeReplacement(old, next, dryRun))
				break
			}
		}
	}
	return notes
}

// traitsOf returns what a subscription or a delegable spec is recognized by after an edit.
func traitsOf(spec *capspec.Spec) (traits []string) {
	grantee := spec.Grantee.String() + "\n"
	if len(spec.Ext.Callbacks) > 0 || spec.Delegable {
		traits = append(traits, grantee+spec.Path.String())
	}
	for _, callback := range spec.Ext.Callbacks {
		traits = append(traits, grantee+"\n"+callback.Target())
	}
	return traits
}

func describeReplacement(old, next *capspec.Spec, dryRun bool) string {
	var effects []string
	if len(old.Ext.Callbacks) > 0 {
		effects = append(effects, "its callbacks are signed with a new secret")
	}
	if old.Delegable {
		effects = append(effects, "what was delegated from it ends")
	}
	about := fmt.Sprintf("The edited spec for %s on %s gets a new cap_id, and %s.", granteeName(old.Grantee), old.Path, strings.Join(effects, ", and "))
	if dryRun {
		return fmt.Sprintf(`%s To keep them, give it cap_id = "%s" in the file before you apply.`, about, old.ID)
	}
	return fmt.Sprintf(`%s To keep them through later edits, give it cap_id = "%s" in the file.`, about, next.ID)
}
