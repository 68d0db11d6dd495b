package hub

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/authzen"
	"github.com/caphub/caphub/internal/problem"
)

// The evaluator counts what it is not told against the subject. So a search may leave out
// a candidate only because a filter could not be judged. To tell, the candidate is evaluated
// once more with the unknown facts assumed to be what one of its allows asks for. If that
// lets it through, those facts are missing, and the search is not complete.

const (
	// maxMissing is how many facts a search names.
	maxMissing = 5
	// tooManyToJudge stands for the facts that a search gave up looking for.
	tooManyToJudge = "the time to judge all filters in one request"
)

// findMissing sets s.missing, for all pages of the search.
func (s *search) findMissing(ctx context.Context) error {
	for _, pattern := range slices.Sorted(maps.Keys(s.unlisted)) {
		for _, allow := range s.unlisted[pattern] {
			_, facts := assumeArguments(s.asked.Envelope.Arguments, allow)
			s.addMissing(facts...)
		}
	}
	var inDoubt []string
	for name, allows := range s.named {
		if slices.ContainsFunc(allows, s.mayLackFacts) {
			inDoubt = append(inDoubt, name)
		}
	}
	slices.Sort(inDoubt)
	if len(inDoubt) > maxTried {
		inDoubt = inDoubt[:maxTried]
		s.addMissing(tooManyToJudge)
	}
	defer func() { s.contentBytes = 0 }() // The page has an allowance of its own.
	for _, name := range inDoubt {
		if len(s.missing) == maxMissing {
			break
		}
		facts, err := s.missingFor(ctx, name)
		if problem.CodeOf(err) == problem.TooLarge {
			s.addMissing(tooManyToJudge)
			break
		}
		if err != nil {
			return err
		}
		s.addMissing(facts...)
	}
	return nil
}

func (s *search) addMissing(facts ...string) {
	for _, fact := range facts {
		if len(s.missing) < maxMissing && !slices.Contains(s.missing, fact) {
			s.missing = append(s.missing, fact)
		}
	}
}

// mayLackFacts is false for an allow about which nothing can be unknown. That spares most searches all further work.
func (s *search) mayLackFacts(allow *capspec.Spec) bool {
	_, arguments := assumeArguments(s.asked.Envelope.Arguments, allow)
	// An issuer's deny binds a delegation, and may have object filters.
	objectMayCount := !allow.ObjectFilters.IsZero() || s.denyNeedsObject || allow.Parent != uuid.Nil
	aboutAssets := s.asked.Envelope.Path.InAssetTree() || s.asked.Folder.InAssetTree()
	aboutDeleting := s.asked.For == authzen.Actions || s.asked.Envelope.Operation == crudx.Delete
	contentMayCount := aboutAssets && aboutDeleting
	return len(arguments) > 0 || objectMayCount || contentMayCount || s.lacksAccount()
}

// lacksAccount reports whether the handle or PDS of the subject could not be looked up.
func (s *search) lacksAccount() bool {
	subject := s.asked.Envelope.Subject
	if subject == nil {
		return false // A search for subjects tries exact DIDs, whose specs hold without a lookup.
	}
	account := s.accounts[subject.DID]
	return account.HandleUnknown || account.PDSUnknown
}

// missingFor returns the facts for want of which a candidate is refused, if it is.
func (s *search) missingFor(ctx context.Context, name string) ([]string, error) {
	allowed, err := s.allows(ctx, name)
	if err != nil {
		return nil, err
	}
	s.decided[name] = allowed
	e, ok := s.asked.With(name)
	if allowed || !ok {
		return nil, nil
	}
	for _, allow := range s.named[name] {
		facts, err := s.missingUnder(ctx, e, allow)
		if err != nil {
			return nil, err
		}
		if len(facts) > 0 {
			return facts, nil
		}
	}
	return nil, nil
}

// missingUnder returns the facts that would let a refused evaluation through if they were as an allow asks.
func (s *search) missingUnder(ctx context.Context, e authzen.Evaluation, allow *capspec.Spec) ([]string, error) {
	az := s.authorizer
	var facts []string
	e.Envelope.Arguments, facts = assumeArguments(e.Envelope.Arguments, allow)
	if s.lacksAccount() {
		op, err := az.evaluate(ctx, e)
		if err != nil {
			return nil, err
		}
		if op.decision.Allowed {
			return facts, nil
		}
		az = s.assumingAccount(allow)
		facts = append(facts, fmt.Sprintf("the handle or PDS of %.100q, whose lookup failed", e.Envelope.Subject.DID))
	}
	object, err := az.assumeObject(ctx, e, allow)
	if err != nil {
		return nil, err
	}
	if object != nil {
		e.Envelope.Object = object
		facts = append(facts, fmt.Sprintf("the object of %.100q", e.Envelope.Path))
	}
	op, err := az.evaluate(ctx, e)
	switch {
	case err != nil:
		return nil, err
	case op.decision.Allowed:
		return facts, nil
	case op.withheld:
		return append(facts, fmt.Sprintf("the content of %.100q, which you may not read", e.Envelope.Path)), nil
	}
	return nil, nil
}

// assumeArguments adds the arguments that an allow filters on and that are not given, and names them.
func assumeArguments(given capspec.Values, allow *capspec.Spec) (assumed capspec.Values, facts []string) {
	assumed = given
	for name, value := range allow.ArgumentFilters.All() {
		if name != actionArgument && given.Get(name).IsZero() {
			assumed = assumed.With(name, value)
			facts = append(facts, fmt.Sprintf("the argument %.100q", name))
		}
	}
	return assumed, facts
}

// assumeObject returns the resource's properties, with the keys that an allow filters on and that
// are not known. It returns nil if there is nothing to assume, as when the hub holds the object.
func (az *authorizer) assumeObject(
	ctx context.Context, e authzen.Evaluation, allow *capspec.Spec,
) (*capspec.Values, error) {
	given := e.Envelope.Object
	e.Envelope.Object = nil
	bare, err := az.evaluate(ctx, e)
	if err != nil {
		return nil, err
	}
	var assumed, setByHub capspec.Values
	switch {
	case e.Envelope.Operation == crudx.Create && bare.req.Object != nil:
		setByHub = bare.req.Object.Control
	case !bare.decision.Missing.Object:
		return nil, nil
	case given == nil:
		return &allow.ObjectFilters, nil
	}
	if given != nil {
		assumed = *given
	}
	known := assumed.Len()
	for name, value := range allow.ObjectFilters.All() {
		if assumed.Get(name).IsZero() && setByHub.Get(name).IsZero() {
			assumed = assumed.With(name, value)
		}
	}
	if assumed.Len() == known {
		return nil, nil
	}
	return &assumed, nil
}

// assumingAccount returns an authorizer for which what is unknown of the subject's account is as an allow asks.
func (s *search) assumingAccount(allow *capspec.Spec) *authorizer {
	did := s.asked.Envelope.Subject.DID
	account := s.accounts[did]
	if account.HandleUnknown {
		account.Handle = allow.Grantee.Callers()[0].Handle
		account.Claimed = nil
		account.HandleUnknown = false
	}
	if account.PDSUnknown {
		account.PDS = strings.TrimPrefix(allow.Grantee.String(), "pds:") // Any other grantee is no PDS's origin.
		account.PDSUnknown = false
	}
	assuming := *s.authorizer
	assuming.accounts = maps.Clone(s.accounts)
	assuming.accounts[did] = account
	return &assuming
}
