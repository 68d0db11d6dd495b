package capspec

import (
	"slices"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
)

// The bounds of a plan, as it is written out.
const (
	maxPlanTests = 10_000
	maxPlanBytes = 4 << 20
)

// PlanKind says how many of the resources below a folder a [Plan] allows.
type PlanKind string

// The kinds of plan.
const (
	PlanAll         PlanKind = "all"
	PlanNone        PlanKind = "none"
	PlanConditional PlanKind = "conditional"
)

// Plan says which resources below a folder a request would be allowed on.
type Plan struct {
	Kind PlanKind
	// Condition is set in a conditional plan. It takes for granted that the path lies below the folder.
	Condition *Condition
	// Missing lists the accounts that could change the plan. Without them it errs towards fewer resources.
	Missing Missing
}

// Plan returns the resources below the request's path for which [Index.Decide] would allow
// the request, given a resource's path and its control object. Their content counts as a JSON
// object. Updated and StoreBytes are ignored: an update leaves the keys alone, and no quota applies.
// The request's Object, if any, is laid over each resource's own, and a null in it removes a key.
//
// It fails for the root, and for a plan of over 10,000 tests or 4 MiB. Missing is set even then.
func (ix *Index) Plan(req *Request) (Plan, error) {
	switch {
	case req.Path.IsRoot():
		return Plan{}, problem.Invalidf("/path", `"path" is missing: name the folder that the plan is for`)
	case !req.Operation.IsOperation():
		return Plan{Kind: PlanNone}, nil
	case ix.isOwner(req.Caller.DID) && req.Caller.Scope == nil:
		return Plan{Kind: PlanAll}, nil
	}
	p := newPlanner(ix, *req, conditions{})
	if req.Object != nil {
		p.overlay = req.Object.Control
	}
	allowed := p.withinScope()
	if allowed != never && !ix.isOwner(req.Caller.DID) {
		allowed = p.and(allowed, p.allowed())
	}
	plan := Plan{Kind: PlanNone, Missing: Missing{Accounts: p.missingAccounts()}}
	switch {
	case allowed == never:
	case allowed == always:
		plan.Kind = PlanAll
	case allowed.tests > maxPlanTests || allowed.bytes > maxPlanBytes:
		return plan, problem.New(problem.TooLarge,
			"the plan has %d tests and %d bytes of text, and the limits are 10,000 and 4 MiB: "+
				"ask about a smaller folder, or check each resource", allowed.tests, allowed.bytes)
	default:
		plan.Kind = PlanConditional
		plan.Condition = allowed
	}
	return plan, nil
}

// planner works out a plan. Of a spec it reads only the pattern and the object filters, which
// become conditions. All the rest it leaves to the evaluator: see [planner.bare].
type planner struct {
	conditions
	e       evaluation
	folder  Path
	overlay Values
	// issuers has the denies of each issuer that has been met.
	issuers map[issuerIdentity]plannedDenials
	// reading plans a read of the same resources. It is made when it is needed.
	reading *planner
}

type issuerIdentity struct{ did, key DID }

func newPlanner(ix *Index, req Request, cs conditions) *planner {
	req.Object = &Object{}
	req.Updated = nil
	req.StoreBytes = nil
	return &planner{
		conditions: cs, e: newEvaluation(ix, &req), folder: req.Path,
		issuers: map[issuerIdentity]plannedDenials{},
	}
}

func (p *planner) missingAccounts() []DID {
	accounts := p.e.missing.Accounts
	if p.reading != nil {
		accounts = append(accounts, p.reading.missingAccounts()...)
	}
	slices.Sort(accounts)
	return slices.Compact(accounts)
}

// bare returns a spec without its tests of the resource: it is about the folder itself, and has
// no object filters. So the evaluator says of it what it would say wherever those tests pass.
func (p *planner) bare(spec *Spec) *Spec {
	bare := *spec
	bare.Path = p.folder.Literal()
	bare.Path.field = spec.Path.field
	bare.ObjectFilters = Values{}
	return &bare
}

// specsOf returns the specs that are about a principal, or may be.
func (p *planner) specsOf(who *principal) []*Spec {
	held, unsure := p.e.ix.Held(&Request{Caller: who.Caller, Accounts: p.e.req.Accounts, Now: p.e.req.Now})
	slices.SortFunc(unsure, compareIDs)
	return slices.Concat(held, unsure)
}

// withinScope follows [Caller.WithinScope].
func (p *planner) withinScope() *Condition {
	req := p.e.req
	if req.Caller.Scope == nil {
		return always
	}
	var paths []*Condition
	for _, entry := range *req.Caller.Scope {
		reaches := !p.folder.IsAdministrative() || entry.Path.lead != "" // No wildcard reaches ".hub".
		if reaches && entry.isFor(p.e.ix.owner, req.Operation) {
			paths = append(paths, p.matching(&entry.Path, p.folder))
		}
	}
	return p.or(paths...)
}

// allowed follows [evaluation.decide] and [evaluation.consider].
func (p *planner) allowed() *Condition {
	caller := p.e.ix.principal(&p.e.req.Caller, p.e.req)
	specs := p.specsOf(&caller)
	denied := p.denials(&caller, specs)
	if capability := p.e.req.Capability; capability.named {
		if p.e.findNamedAllow(&caller, &allows{}) != "" {
			return never
		}
		specs = []*Spec{p.e.ix.Get(capability.id)}
	}
	var forDID, forOthers []*Condition
	for _, spec := range specs {
		passes := p.chain(spec)
		switch {
		case passes == never:
		case caller.matchesAllow(&spec.Grantee):
			allows := p.and(passes, p.sparesIssuers(spec))
			if caller.isNamedByDID(&spec.Grantee) {
				forDID = append(forDID, allows)
			} else {
				forOthers = append(forOthers, allows)
			}
		case caller.mayMatch(&spec.Grantee):
			p.e.missing.addAccount(&caller)
		}
	}
	// A possible deny stops all but the specs for the caller's exact DID.
	others := p.and(p.or(forOthers...), p.not(denied.possible))
	return p.and(p.or(p.or(forDID...), others), p.not(denied.refused))
}

// chain returns where an allow and its ancestors pass [evaluation.testChain].
func (p *planner) chain(spec *Spec) *Condition {
	// Neither a wildcard nor a delegation reaches ".hub".
	if p.folder.IsAdministrative() && (spec.Path.lead == "" || spec.isDelegation()) {
		return never
	}
	var tests []*Condition
	for link := range p.e.ix.chain(spec) {
		if link == nil {
			return never
		}
		path := p.matching(&link.Path, p.folder)
		if path == never || p.e.testWithoutObject(p.bare(link)) != "" {
			return never
		}
		if link == spec || !link.Path.Contains(spec.Path) {
			tests = append(tests, path)
		}
		tests = append(tests, p.filters(link, OpKeyEquals, matchesInAllow))
	}
	return p.and(p.and(tests...), p.sizeIsShown(spec))
}

// sizeIsShown returns where an unbroken chain is not stopped by [evaluation.probesHiddenSize].
func (p *planner) sizeIsShown(spec *Spec) *Condition {
	if p.e.req.Operation == crudx.Create {
		return always
	}
	for link := range p.e.ix.chain(spec) {
		if link.isDelegation() && !link.ObjectFilters.Get("size").IsZero() {
			return p.issuersSeeAll(link)
		}
	}
	return always
}

// issuersSeeAll returns where [evaluation.issuersSeeAll] holds.
func (p *planner) issuersSeeAll(spec *Spec) *Condition {
	if p.reading == nil {
		req := p.e.req
		read := Request{
			Operation: crudx.Read, Path: p.folder, Arguments: req.Arguments, Now: req.Now, Accounts: req.Accounts,
		}
		p.reading = newPlanner(p.e.ix, read, p.conditions)
		p.reading.overlay = p.overlay
	}
	tests := []*Condition{p.reading.chain(p.e.ix.Get(spec.Parent))}
	for _, denied := range p.reading.issuerDenials(spec) {
		tests = append(tests, p.not(denied.refused), p.not(denied.hidden))
	}
	return p.and(tests...)
}

// filters returns where a spec's object filters match. Op and matches are the same comparison.
func (p *planner) filters(spec *Spec, op Operator, matches func(filter, value Value) bool) *Condition {
	var tests []*Condition
	for name, filter := range spec.ObjectFilters.All() {
		if known := p.overlay.Get(name); known.IsZero() {
			tests = append(tests, p.test(Condition{Op: op, Key: name, Value: filter}))
		} else if known.IsNull() || !matches(filter, known) {
			return never
		}
	}
	return p.and(tests...)
}

// plannedDenials is [denials] for all resources below the folder.
type plannedDenials struct {
	// refused is where a deny refuses the request, and possible where one would if the unknown account matched.
	refused, possible *Condition
	// hidden is where a field is hidden.
	hidden *Condition
}

// denials follows [evaluation.denials], for the specs of a principal.
func (p *planner) denials(who *principal, specs []*Spec) plannedDenials {
	var refused, possible, hidden []*Condition
	for _, spec := range specs {
		if spec.Deny == crudx.None {
			continue
		}
		where := p.and(p.matching(&spec.Path, p.folder), p.filters(spec, OpKeyResembles, matchesInDeny))
		match := p.e.testDeny(p.bare(spec))
		if where == never || match.failed != "" {
			continue
		}
		covers := p.e.covers(who, spec)
		if who.mayMatch(&spec.Grantee) {
			p.e.missing.addAccount(who)
		} else if !covers {
			continue
		}
		var byField denials
		p.e.addField(&byField, spec, match.field)
		switch {
		case match.whole && covers, byField.deny != nil:
			refused = append(refused, where)
		case match.whole:
			possible = append(possible, where)
		case match.field.Levels.Has(crudx.Read):
			hidden = append(hidden, where)
		}
	}
	return plannedDenials{refused: p.or(refused...), possible: p.or(possible...), hidden: p.or(hidden...)}
}

// sparesIssuers returns where no deny refuses the request to those who passed a spec on.
func (p *planner) sparesIssuers(spec *Spec) *Condition {
	var tests []*Condition
	for _, denied := range p.issuerDenials(spec) {
		tests = append(tests, p.not(denied.refused))
	}
	return p.and(tests...)
}

// issuerDenials follows [evaluation.exactDenials], for each of those who passed a spec on.
func (p *planner) issuerDenials(spec *Spec) (all []plannedDenials) {
	for caller := range p.e.ix.Issuers(spec) {
		identity := issuerIdentity{caller.DID, caller.Key}
		denied, known := p.issuers[identity]
		if !known {
			issuer := p.e.ix.principal(&caller, p.e.req)
			denied = p.denials(&issuer, p.specsOf(&issuer))
			if issuer.needsLookup {
				denied.refused = p.or(denied.refused, denied.possible)
			}
			p.issuers[identity] = denied
		}
		all = append(all, denied)
	}
	return all
}
