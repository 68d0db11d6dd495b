package hub

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/audit"
	"github.com/caphub/caphub/internal/authzen"
)

// RequireEvaluator refuses a call that may not use AuthZEN.
func (h *Hub) RequireEvaluator(ctx context.Context, call *Call) error {
	_, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	return err
}

// Evaluate answers AuthZEN evaluations in order, until their semantic says to stop.
func (h *Hub) Evaluate(
	ctx context.Context, call *Call, batch *authzen.Batch,
) (decisions []capspec.Decision, err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	for _, item := range batch.Items {
		var d capspec.Decision
		if item.Err == nil {
			op, err := az.evaluate(ctx, item.Evaluation)
			if err != nil {
				return nil, err
			}
			d = op.decision
			az.recordDecision(audit.Checked, &op.req, &d)
		}
		decisions = append(decisions, d)
		if batch.StopsAt(d.Allowed) {
			break
		}
	}
	return decisions, nil
}

// evaluate decides an evaluation. One that has two paths must be allowed on both,
// and is bound by the field denies of both.
func (az *authorizer) evaluate(ctx context.Context, e authzen.Evaluation) (operation, error) {
	op, err := az.checkOverlaid(ctx, e.Envelope)
	if err != nil {
		return op, err
	}
	if !op.decision.Allowed || e.Served.IsRoot() {
		return op, nil
	}
	e.Envelope.Path = e.Served
	served, err := az.checkOverlaid(ctx, e.Envelope)
	if err != nil {
		return op, err
	}
	if !served.decision.Allowed {
		return served, nil
	}
	for _, field := range served.decision.Fields {
		if !slices.Contains(op.decision.Fields, field) {
			op.decision.Fields = append(op.decision.Fields, field)
		}
	}
	return op, nil
}

// checkOverlaid is a check of an envelope whose object is laid over the stored one,
// rather than standing in for it.
func (az *authorizer) checkOverlaid(ctx context.Context, e capspec.Envelope) (op operation, err error) {
	if e.Operation != crudx.Create {
		op.overlay, e.Object = e.Object, nil
	}
	err = az.check(ctx, &op, &e)
	return op, err
}

// Found is a page of an AuthZEN search.
type Found struct {
	Page[string]
	// Unlisted are the patterns, groups and the like that may allow more than can be listed.
	Unlisted []string
}

// candidates are what a search tries, and what it cannot.
type candidates struct {
	names    map[string]bool
	unlisted map[string]bool
	// upTo, if set, is the last name up to which none is missing.
	upTo string
}

// maxTried bounds the work of one page of a search.
const maxTried = 10_000

// Search lists the subjects, resources or actions that an evaluation would allow.
func (h *Hub) Search(ctx context.Context, call *Call, s *authzen.Search, paging Paging) (found Found, err error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return found, err
	}
	cursor, err := h.cursors.open(paging.Cursor)
	place, same := strings.CutPrefix(cursor, s.Digest)
	if err != nil || cursor != "" && !same {
		return found, authzen.ErrPageToken
	}
	if s.Vain {
		return found, nil
	}
	c := candidates{names: map[string]bool{}, unlisted: map[string]bool{}}
	if err := az.gather(ctx, s, place, &c); err != nil {
		return found, err
	}
	found.Unlisted = slices.Sorted(maps.Keys(c.unlisted))
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(c.names)), func(name string) bool {
		return name <= place || c.upTo != "" && name > c.upTo
	})
	more := c.upTo != ""
	for tried, name := range names {
		full := len(found.Items) == paging.Limit
		// A strict PDP goes on to the next result, so as to give no token for an empty page.
		if full && !s.Strict || tried == maxTried {
			more = true
			break
		}
		allowed, err := az.allowsFound(ctx, s, name)
		if err != nil {
			return found, err
		}
		if allowed && full {
			more = true
			break
		}
		if allowed {
			found.Items = append(found.Items, name)
		}
		place = name
	}
	if more {
		found.Next = h.cursors.seal(s.Digest + place)
	}
	return found, nil
}

// allowsFound evaluates a search with a name in its open part.
func (az *authorizer) allowsFound(ctx context.Context, s *authzen.Search, name string) (bool, error) {
	e, ok := s.With(name)
	if !ok {
		return false, nil
	}
	op, err := az.evaluate(ctx, e)
	return op.decision.Allowed, err
}

func (az *authorizer) gather(ctx context.Context, s *authzen.Search, place string, c *candidates) error {
	if s.For == authzen.Subjects {
		az.gatherSubjects(s, c)
		return nil
	}
	held, err := az.held(ctx, *s.Envelope.Subject)
	if err != nil {
		return err
	}
	for i, spec := range held {
		held[i] = az.rules.Effective(spec)
	}
	held = slices.DeleteFunc(held, func(spec *capspec.Spec) bool { return spec == nil })
	if s.Envelope.Subject.DID == az.call.Owner {
		held = append(held, &capspec.Spec{Path: capspec.Path{}.Below(), Allow: crudx.All})
	}
	if s.For == authzen.Actions {
		az.gatherActions(s, held, c)
		return nil
	}
	return az.gatherResources(ctx, s, held, place, c)
}

// mayServe reports whether a spec allows the search's action to anyone at all.
func mayServe(effective *capspec.Spec, s *authzen.Search) bool {
	action := effective.ArgumentFilters.Get("action")
	return effective.Allow.Has(s.Envelope.Operation) && (action.IsZero() || action.String() == s.Envelope.Action)
}

func (az *authorizer) gatherSubjects(s *authzen.Search, c *candidates) {
	asked := capspec.Request{Operation: s.Envelope.Operation, Path: s.Envelope.Path, Now: az.now}
	allows, _ := az.rules.Reaching(&asked)
	if s.WantsDIDs() {
		c.names[string(az.call.Owner)] = true
	}
	for _, spec := range allows {
		if effective := az.rules.Effective(spec); effective == nil || !mayServe(effective, s) {
			continue
		}
		for _, caller := range spec.Grantee.Callers() {
			switch {
			case !mayBeOfType(spec.Grantee, caller, s):
			case isMany(spec.Grantee) || caller.Handle != "":
				c.unlisted[spec.Grantee.String()] = true
			default:
				c.names[cmp.Or(string(caller.DID), caller.User)] = true
			}
		}
	}
}

// mayBeOfType reports whether one of a grantee's callers stands for subjects of the type that is searched for.
func mayBeOfType(grantee capspec.Grantee, caller capspec.Caller, s *authzen.Search) bool {
	switch {
	case grantee.IsEveryone() || len(caller.Groups) > 0:
		return true
	case caller.User != "":
		return s.WantsUsers()
	}
	return s.WantsDIDs()
}

func (az *authorizer) gatherActions(s *authzen.Search, held []*capspec.Spec, c *candidates) {
	for level := range crudx.All.Levels() {
		c.names[level.Name()] = true
	}
	for _, spec := range held {
		if !spec.Allow.Has(crudx.Execute) || !spec.Path.Match(s.Envelope.Path) {
			continue
		}
		if action := spec.ArgumentFilters.Get("action"); action.IsZero() {
			c.unlisted["*"] = true // X without a filter takes any name
		} else {
			c.names[action.String()] = true
		}
	}
}

// gatherResources takes the paths that specs name exactly, and the assets that the hub holds.
func (az *authorizer) gatherResources(
	ctx context.Context, s *authzen.Search, held []*capspec.Spec, place string, c *candidates,
) error {
	folder := s.Folder.String() + "/"
	for _, spec := range held {
		prefix := spec.Path.Prefix()
		id, below := s.IDOf(prefix)
		literal := spec.Path.Match(prefix) && !prefix.IsRoot()
		switch {
		case !mayServe(spec, s):
		case literal && below:
			c.names[id] = true
		case !literal && (below || prefix.IsRoot() || strings.HasPrefix(folder, prefix.String()+"/")):
			c.unlisted[spec.Path.String()] = true
		}
	}
	if !s.Folder.InAssetTree() {
		return nil
	}
	assets, err := az.tree().Assets(ctx, s.Folder, folder+place, scanChunk)
	for _, asset := range assets.Items {
		id := strings.TrimPrefix(asset.Path.String(), folder)
		c.names[id] = true
		if assets.More {
			c.upTo = id
		}
	}
	return err
}
