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

// maxExplained is lower than the limit of a check, since each explanation reads every spec.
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
	j, err := h.admin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	if len(envelopes) > maxExplained {
		return nil, problem.New(problem.TooLarge, "at most %d envelopes are explained at a time", maxExplained)
	}
	if err := j.refuseWrongPerson(ctx, envelopes); err != nil {
		return nil, err
	}
	explained := make([]Explained, len(envelopes))
	for i := range envelopes {
		op := new(operation)
		if err := j.check(ctx, op, &envelopes[i]); err != nil {
			return nil, err
		}
		j.record(audit.Checked, &op.req, &op.decision)
		x := j.rules.Explain(&op.req)
		explained[i] = Explained{Explanation: x, Request: &op.req, Summary: x.Sentence(nil)}
		if op.objection != nil {
			explained[i].Decision = op.decision
			explained[i].Summary = fmt.Sprintf("Refused: %v.", op.objection)
		}
	}
	return explained, nil
}

// inspector returns the judge of a call that may see who can do what: by reading
// the specs, or by asking about anyone.
func (h *Hub) inspector(ctx context.Context, call *Call) (*judge, error) {
	j, err := h.judge(ctx, call)
	if err != nil {
		return nil, err
	}
	if may, err := j.may(ctx, crudx.Read, capabilitiesPath); may || err != nil {
		return j, err
	}
	return j, j.require(ctx, crudx.Execute, checkPath)
}

// What returns what is in force about a subject, without the headers of callbacks.
// With splitGroups, a group that no direct spec names is also taken as several, with commas between.
func (h *Hub) What(ctx context.Context, call *Call, subject capspec.Caller, splitGroups bool, paging Paging) (page Page[*capspec.Spec], err error) {
	j, err := h.inspector(ctx, call)
	if err != nil {
		return page, err
	}
	last, err := after(paging, capspec.ParseID)
	if err != nil {
		return page, err
	}
	if splitGroups && !j.namesGroup(subject.Groups[0]) {
		subject.Groups = append(strings.Split(subject.Groups[0], ","), subject.Groups[0])
	}
	specs, err := j.standing(ctx, subject)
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

// namesGroup leaves delegations out, so that no delegator can change what a query means.
func (j *judge) namesGroup(name string) bool {
	grantee := "group:" + name
	for spec := range j.rules.All() {
		if spec.Parent == uuid.Nil && spec.Grantee.String() == grantee {
			return true
		}
	}
	return false
}

// standing is [capspec.Index.Standing] with the accounts and the keys that matter to it.
func (j *judge) standing(ctx context.Context, subject capspec.Caller) ([]*capspec.Spec, error) {
	s := j.rules.Standing(&capspec.Request{Caller: subject, Now: j.now, Accounts: j.accounts})
	if len(s.Missing.Accounts) > 0 {
		if err := j.lookUp(ctx, s.Missing.Accounts); err != nil {
			return nil, err
		}
		return j.standing(ctx, subject)
	}
	if s.Unsure {
		return nil, problem.New(problem.Unavailable, "the handle or PDS of %s cannot be looked up, and some specs depend on it: try again, or state its handle", subject.DID)
	}
	for _, deny := range s.KeyDenies {
		keys, err := j.keysOf(ctx, subject.DID)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(deny.Grantee.Keys(), keys.mayHold) {
			s.Specs = append(s.Specs, deny)
		}
	}
	slices.SortFunc(s.Specs, func(a, b *capspec.Spec) int { return slices.Compare(a.ID[:], b.ID[:]) })
	return s.Specs, nil
}
