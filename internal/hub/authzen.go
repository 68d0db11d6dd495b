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

// Evaluate answers AuthZEN evaluations in order, until their semantic says to stop.
func (h *Hub) Evaluate(ctx context.Context, call *Call, batch *authzen.Batch) (decisions []capspec.Decision, err error) {
	j, err := h.admin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return nil, err
	}
	for _, item := range batch.Items {
		var d capspec.Decision
		if item.Err == nil {
			op, err := j.evaluate(ctx, item.Envelope)
			if err != nil {
				return nil, err
			}
			d = op.decision
			j.record(audit.Checked, &op.req, &d)
		}
		if decisions = append(decisions, d); batch.StopsAt(d.Allowed) {
			break
		}
	}
	return decisions, nil
}

// evaluate is a check of an envelope whose object is laid over the stored one,
// rather than standing in for it.
func (j *judge) evaluate(ctx context.Context, e capspec.Envelope) (op operation, err error) {
	if e.Operation != crudx.Create {
		op.overlay, e.Object = e.Object, nil
	}
	err = j.check(ctx, &op, &e)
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
	j, err := h.admin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return found, err
	}
	cursor, err := h.cursors.open(paging.Cursor)
	place, same := strings.CutPrefix(cursor, s.Digest)
	if err != nil || cursor != "" && !same {
		return found, authzen.ErrPageToken
	}
	c := candidates{names: map[string]bool{}, unlisted: map[string]bool{}}
	if err := j.gather(ctx, s, place, &c); err != nil {
		return found, err
	}
	found.Unlisted = slices.Sorted(maps.Keys(c.unlisted))
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(c.names)), func(name string) bool { return name <= place || c.upTo != "" && name > c.upTo })
	more := c.upTo != ""
	for tried, name := range names {
		if len(found.Items) == paging.Limit || tried == maxTried {
			more = true
			break
		}
		place = name
		e, ok := s.With(name)
		if !ok {
			continue
		}
		op, err := j.evaluate(ctx, e)
		if err != nil {
			return found, err
		}
		if op.decision.Allowed {
			found.Items = append(found.Items, name)
		}
	}
	if more {
		found.Next = h.cursors.seal(s.Digest + place)
	}
	return found, nil
}

func (j *judge) gather(ctx context.Context, s *authzen.Search, place string, c *candidates) error {
	if s.For == authzen.Subjects {
		j.gatherSubjects(s, c)
		return nil
	}
	held, unsure, err := j.held(ctx, *s.Envelope.Subject)
	if err != nil {
		return err
	}
	held = append(held, unsure...)
	for i, spec := range held {
		held[i] = j.rules.Effective(spec)
	}
	held = slices.DeleteFunc(held, func(spec *capspec.Spec) bool { return spec == nil })
	if s.Envelope.Subject.DID == j.call.Owner {
		held = append(held, &capspec.Spec{Path: capspec.Path{}.Below(), Allow: crudx.All})
	}
	if s.For == authzen.Actions {
		j.gatherActions(s, held, c)
		return nil
	}
	return j.gatherResources(ctx, s, held, place, c)
}

// mayServe reports whether a spec allows the search's action to anyone at all.
func mayServe(effective *capspec.Spec, s *authzen.Search) bool {
	action := effective.ArgumentFilters.Get("action")
	return effective.Allow.Has(s.Envelope.Operation) && (action.IsZero() || action.String() == s.Envelope.Action)
}

func (j *judge) gatherSubjects(s *authzen.Search, c *candidates) {
	allows, _ := j.rules.Reaching(&capspec.Request{Operation: s.Envelope.Operation, Path: s.Envelope.Path, Now: j.now})
	if s.WantsDIDs() {
		c.names[string(j.call.Owner)] = true
	}
	for _, spec := range allows {
		if effective := j.rules.Effective(spec); effective == nil || !mayServe(effective, s) {
			continue
		}
		for _, caller := range spec.Grantee.Callers() {
			ofUsers, ofBoth := caller.User != "", spec.Grantee.IsEveryone() || len(caller.Groups) > 0
			switch {
			case !ofBoth && ofUsers == s.WantsDIDs():
			case isMany(spec.Grantee) || caller.Handle != "":
				c.unlisted[spec.Grantee.String()] = true
			default:
				c.names[cmp.Or(string(caller.DID), caller.User)] = true
			}
		}
	}
}

func (j *judge) gatherActions(s *authzen.Search, held []*capspec.Spec, c *candidates) {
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
func (j *judge) gatherResources(ctx context.Context, s *authzen.Search, held []*capspec.Spec, place string, c *candidates) error {
	folder := s.Folder.String() + "/"
	for _, spec := range held {
		prefix := spec.Path.Prefix()
		id, below := strings.CutPrefix(prefix.String(), folder)
		switch literal := spec.Path.Match(prefix) && !prefix.IsRoot(); {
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
	assets, err := j.tree().Assets(ctx, s.Folder, folder+place, scanChunk)
	for _, asset := range assets.Items {
		id := strings.TrimPrefix(asset.Path.String(), folder)
		if c.names[id] = true; assets.More {
			c.upTo = id
		}
	}
	return err
}
