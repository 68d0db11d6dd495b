package hub

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// putMember stages a membership, unless it is stored just so.
func (c *change) putMember(m *capspec.Membership) {
	old := c.rules.Membership(m.Team, m.Member)
	if old == nil || !old.ExpiresAt.Equal(m.ExpiresAt) || old.Source != m.Source {
		c.putMembers = append(c.putMembers, m)
	}
}

// memberChange is what happens to one membership. The latter is as it was, if it is removed.
type memberChange struct {
	op crudx.Set
	*capspec.Membership
}

func (c *change) memberChanges() iter.Seq[memberChange] {
	return func(yield func(memberChange) bool) {
		for _, m := range c.putMembers {
			if !yield(memberChange{c.levelOfPut(c.rules.Membership(m.Team, m.Member), m), m}) {
				return
			}
		}
		for _, m := range c.removedMembers {
			if !yield(memberChange{crudx.Delete, m}) {
				return
			}
		}
	}
}

func (c *change) memberEvent(m memberChange) *capspec.Request {
	keys := map[string]capspec.Value{
		versionKey: capspec.Int(c.revision),
		"team":     capspec.Text(string(m.Team)),
		"member":   capspec.Text(m.Member.String()),
		"source":   textIfAny(m.Source),
	}
	if !m.ExpiresAt.IsZero() {
		keys["expires_at"] = capspec.Text(m.ExpiresAt.Format(time.RFC3339Nano))
	}
	event := c.request(m.op, m.Team.Path())
	event.Object = &capspec.Object{Control: capspec.NewValues(keys)}
	return event
}

func (c *change) memberEntry(m memberChange) AuditEntry {
	return AuditEntry{
		At: c.now, Kind: "member." + m.op.Event(), Actor: c.call.actor(),
		Subject: m.Member.String(), Path: m.Team.Path().String(), Team: m.Team, ExpiresAt: m.ExpiresAt,
	}
}

// deriveMembers makes a source have exactly the given memberships. It takes over those that
// were stored by hand. Each change needs its level on its team, as it would by itself.
func (c *change) deriveMembers(ctx context.Context, source string, wanted []*capspec.Membership) error {
	stored, err := c.tx.DerivedMembers(ctx, source)
	if err != nil {
		return err
	}
	kept := map[*capspec.Membership]bool{}
	for _, m := range wanted {
		kept[c.rules.Membership(m.Team, m.Member)] = true
		derived := *m
		derived.Source = source
		c.putMember(&derived)
	}
	for _, m := range stored {
		if old := c.rules.Membership(m.Team, m.Member); !kept[old] {
			c.removedMembers = append(c.removedMembers, old)
		}
	}
	slices.SortFunc(c.removedMembers, capspec.CompareMemberships)
	// The refusal comes before the conflict, which would tell who is a member.
	if err := c.authorizeMemberChanges(ctx); err != nil {
		return err
	}
	for _, m := range c.putMembers {
		if old := c.rules.Membership(m.Team, m.Member); old != nil && cmp.Or(old.Source, source) != source {
			return problem.At("/teams"+jsondoc.Pointer(string(m.Team)), problem.New(problem.Conflict,
				"%.200s is in the team %s by %s already: list a member in one file only", m.Member, m.Team, old.Source))
		}
	}
	return nil
}

func (c *change) authorizeMemberChanges(ctx context.Context) error {
	checked := map[right]bool{}
	for m := range c.memberChanges() {
		needed := right{m.op, m.Team.Path()}
		if checked[needed] {
			continue
		}
		checked[needed] = true
		var err error
		if m.op == crudx.Update {
			err = c.requireToUpdate(ctx, needed.path)
		} else {
			err = c.require(ctx, needed.op, needed.path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
