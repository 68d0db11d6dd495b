package hub

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/problem"
)

// maxExplained is lower than the limit of a check, since an explanation reads all specs of its caller.
const maxExplained = 20

// Explained is the explanation of one envelope, with the question that it came to.
type Explained struct {
	capspec.Explanation
	Request *capspec.Request
	// Summary says why in one sentence.
	Summary string
}

// Explain is like [Hub.Check], and says why.
func (h *Hub) Explain(ctx context.Context, call *Call, envelopes []capspec.Envelope) ([]Explained, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	if len(envelopes) > maxExplained {
		return nil, problem.New(problem.TooLarge, "at most %d envelopes are explained at a time", maxExplained)
	}
	if err := az.refuseWrongPerson(ctx, envelopes); err != nil {
		return nil, err
	}
	explained := make([]Explained, len(envelopes))
	for i := range envelopes {
		op := new(operation)
		if err := az.check(ctx, op, &envelopes[i]); err != nil {
			return nil, err
		}
		az.recordDecision(audit.Checked, &op.req, &op.decision)
		x := az.rules.Explain(&op.req)
		explained[i] = Explained{Explanation: x, Request: &op.req, Summary: x.Sentence(nil)}
		if op.unwritable != nil {
			explained[i].Decision = op.decision
			explained[i].Summary = fmt.Sprintf("Refused: %v.", op.unwritable)
		}
	}
	return explained, nil
}

// requireInspector returns the authorizer of a call that may see who can do what:
// by reading the specs, or by asking about anyone.
func (h *Hub) requireInspector(ctx context.Context, call *Call) (*authorizer, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	return az, az.requireEither(ctx, right{crudx.Read, capabilitiesPath}, right{crudx.Execute, checkPath})
}

// What returns what is in force about a subject, without the headers of callbacks.
// With splitGroups, a group that no direct spec names is also taken as several, with commas between.
func (h *Hub) What(
	ctx context.Context, call *Call, subject capspec.Caller, splitGroups bool, paging Paging,
) (page Page[*capspec.Spec], err error) {
	az, err := h.requireInspector(ctx, call)
	if err != nil {
		return page, err
	}
	last, err := parseCursor(paging, capspec.ParseID)
	if err != nil {
		return page, err
	}
	if splitGroups && !az.namesGroup(subject.Groups[0]) {
		subject.Groups = append(strings.Split(subject.Groups[0], ","), subject.Groups[0])
	}
	specs, err := az.standing(ctx, subject)
	if err != nil {
		return page, err
	}
	for _, spec := range specs {
		if slices.Compare(spec.ID[:], last[:]) <= 0 {
			continue
		}
		if len(page.Items) == paging.Limit {
			page.Next = page.Items[paging.Limit-1].ID.String()
			break
		}
		page.Items = append(page.Items, withoutHeaders(spec))
	}
	return page, nil
}

// namesGroup reports whether a spec is for the group, or for a team that it is in. Delegations
// do not count, so that no delegator can change what a query means.
func (az *authorizer) namesGroup(name string) bool {
	// With no time given, the specs that have expired count too.
	held, _ := az.rules.Held(&capspec.Request{Caller: capspec.Caller{Groups: []string{name}}})
	return slices.ContainsFunc(held, func(spec *capspec.Spec) bool {
		isNamed := spec.Grantee.String() == "group:"+name || spec.Grantee.Team() != ""
		return spec.Parent == uuid.Nil && isNamed
	})
}

// standing is [capspec.Index.Standing] with the accounts and the keys that matter to it.
func (az *authorizer) standing(ctx context.Context, subject capspec.Caller) ([]*capspec.Spec, error) {
	req := capspec.Request{Caller: subject}
	var s capspec.Standing
	err := az.withAccounts(ctx, &req, func() []capspec.DID {
		s = az.rules.Standing(&req)
		return s.Missing.Accounts
	})
	if err != nil {
		return nil, err
	}
	if s.Unsure {
		return nil, problem.New(problem.Unavailable, "the handle or PDS of %s cannot be looked up, and some specs depend on it: try again, or state its handle", subject.DID)
	}
	for _, deny := range s.KeyDenies {
		keys, err := az.keysOf(ctx, subject.DID)
		if err != nil {
			return nil, err
		}
		follows := func(key capspec.DID) bool { return az.rules.FollowsKey(deny, key, az.now) }
		if keys.unknown || slices.ContainsFunc(keys.listed, follows) {
			s.Specs = append(s.Specs, deny)
		}
	}
	slices.SortFunc(s.Specs, func(a, b *capspec.Spec) int { return slices.Compare(a.ID[:], b.ID[:]) })
	return s.Specs, nil
}
