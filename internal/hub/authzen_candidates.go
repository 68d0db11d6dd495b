package hub

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/authzen"
)

// actionArgument is the argument that holds the name of the action.
const actionArgument = "action"

// candidates are what the specs give a search to try. The allows are as far as they are in force.
type candidates struct {
	// named has each subject, resource or action that can be listed, with the allows that name it.
	named map[string][]*capspec.Spec
	// unlisted has each pattern, group or the like, with the allows that have it.
	unlisted map[string][]*capspec.Spec
	// denyNeedsObject says that a deny which may bear on the search has object filters.
	denyNeedsObject bool
}

func (c *candidates) addNamed(name string, allow *capspec.Spec) {
	c.named[name] = append(c.named[name], allow)
}

func (c *candidates) addUnlisted(pattern string, allow *capspec.Spec) {
	c.unlisted[pattern] = append(c.unlisted[pattern], allow)
}

// gather finds the candidates.
func (s *search) gather(ctx context.Context) error {
	s.named = map[string][]*capspec.Spec{}
	s.unlisted = map[string][]*capspec.Spec{}
	if s.asked.For == authzen.Subjects {
		s.gatherSubjects()
		return nil
	}
	subject := *s.asked.Envelope.Subject
	held, err := s.held(ctx, subject)
	if err != nil {
		return err
	}
	s.denyNeedsObject = slices.ContainsFunc(held, deniesByObject)
	allows := s.effective(held)
	if subject.DID == s.call.Owner {
		allows = append(allows, s.ownersAllow())
	}
	if s.asked.For == authzen.Actions {
		s.gatherActions(allows)
	} else {
		s.gatherResources(allows)
	}
	return nil
}

// ownersAllow stands for all that the owner may do without a spec.
func (s *search) ownersAllow() *capspec.Spec {
	if s.asked.For == authzen.Actions {
		return &capspec.Spec{Path: s.asked.Envelope.Path.Literal(), Allow: crudx.All}
	}
	return &capspec.Spec{Path: capspec.Path{}.Below(), Allow: crudx.All}
}

func deniesByObject(spec *capspec.Spec) bool {
	return spec.Deny != crudx.None && !spec.ObjectFilters.IsZero()
}

// effective returns specs as far as they are in force, and leaves out those that are not at all.
func (s *search) effective(specs []*capspec.Spec) (inForce []*capspec.Spec) {
	for _, spec := range specs {
		if effective := s.rules.Effective(spec); effective != nil {
			inForce = append(inForce, effective)
		}
	}
	return inForce
}

// mayServe reports whether a spec allows the search's action to anyone at all.
func (s *search) mayServe(allow *capspec.Spec) bool {
	action := allow.ArgumentFilters.Get(actionArgument)
	asked := &s.asked.Envelope
	return allow.Allow.Has(asked.Operation) && (action.IsZero() || action.String() == asked.Action)
}

func (s *search) gatherSubjects() {
	var allows []*capspec.Spec
	for _, path := range s.asked.Paths() {
		asked := capspec.Request{Operation: s.asked.Envelope.Operation, Path: path, Now: s.now}
		reaching, denies := s.rules.Reaching(&asked)
		allows = append(allows, reaching...)
		s.denyNeedsObject = s.denyNeedsObject || slices.ContainsFunc(denies, deniesByObject)
	}
	if s.asked.WantsDIDs() {
		s.named[string(s.call.Owner)] = nil
	}
	for _, allow := range s.effective(allows) {
		if !s.mayServe(allow) {
			continue
		}
		team := allow.Grantee.Team()
		if team == "" {
			s.addGrantee(allow.Grantee, allow)
		}
		for m := range s.rules.Members(team) {
			if !m.Expired(s.now) {
				s.addGrantee(m.Member, allow)
			}
		}
	}
}

// addGrantee adds the subjects that an allow is for, by its own grantee or by a member of its team.
func (s *search) addGrantee(grantee capspec.Grantee, allow *capspec.Spec) {
	for _, caller := range grantee.Callers() {
		switch {
		case !s.mayBeOfType(grantee, caller):
		case isMany(grantee) || caller.Handle != "":
			s.addUnlisted(grantee.String(), allow)
		default:
			s.addNamed(cmp.Or(string(caller.DID), caller.User), allow)
		}
	}
}

// mayBeOfType reports whether one of a grantee's callers stands for subjects of the type that is searched for.
func (s *search) mayBeOfType(grantee capspec.Grantee, caller capspec.Caller) bool {
	switch {
	case grantee.IsEveryone() || len(caller.Groups) > 0:
		return true
	case caller.User != "":
		return s.asked.WantsUsers()
	}
	return s.asked.WantsDIDs()
}

func (s *search) gatherActions(allows []*capspec.Spec) {
	for level := range crudx.All.Levels() {
		s.named[level.Name()] = nil
	}
	for _, allow := range allows {
		if !slices.ContainsFunc(s.asked.Paths(), allow.Path.Match) {
			continue
		}
		for level := range allow.Allow.Levels() {
			s.addNamed(level.Name(), allow)
		}
		if !allow.Allow.Has(crudx.Execute) {
			continue
		}
		if action := allow.ArgumentFilters.Get(actionArgument); action.IsZero() {
			s.addUnlisted("*", allow) // X without a filter takes any name
		} else {
			s.addNamed(action.String(), allow)
		}
	}
}

func (s *search) gatherResources(allows []*capspec.Spec) {
	folder := s.asked.Folder.String() + "/"
	for _, allow := range allows {
		prefix := allow.Path.Prefix()
		id, below := s.asked.IDOf(prefix)
		literal := allow.Path.Match(prefix) && !prefix.IsRoot()
		switch {
		case !s.mayServe(allow):
		case literal && below:
			s.addNamed(id, allow)
		case !literal && (below || prefix.IsRoot() || strings.HasPrefix(folder, prefix.String()+"/")):
			s.addUnlisted(allow.Path.String(), allow)
		}
	}
}
