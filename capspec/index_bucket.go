package capspec

import (
	"hash/maphash"
	"math/bits"

	"github.com/caphub/caphub/crudx"
)

// A bucket is one part of the index. Within it, a spec is filed under a name, such as
// its grantee's DID, and then by its terms. Most are for one effect and one selector.
type bucket uint8

// An effect is what a spec does. One spec can have both.
type effect uint8

const (
	allowing effect = iota
	denying
	effectCount
)

// A selector is the fact about a caller by which a spec is found.
type selector uint8

const (
	byEveryone selector = iota
	byAuthenticated
	byDID
	byKey
	byUser
	byGroup
	byTeam
	byHandle
	byPDS
	byDIDPattern
	byHandlePattern
	anyHandle // every spec for a handle once more, for a caller whose handle is unknown
	anyPDS    // every spec for a PDS once more, for a caller whose PDS is unknown
	selectorCount
)

// accountSelectors find the specs that a caller's account could match.
var accountSelectors = [...]selector{anyHandle, anyPDS}

func bucketOf(e effect, by selector) bucket { return bucket(e)*bucket(selectorCount) + bucket(by) }

// The buckets that have specs whoever they are for.
const (
	callbackBucket   = bucket(effectCount)*bucket(selectorCount) + iota // subscriptions
	allowBucket                                                         // allows
	askingDenyBucket                                                    // denies that can report a fact as [Missing]
	plainDenyBucket                                                     // the other denies
	groupDenyBucket                                                     // denies for a group or a team
	keyDenyBucket                                                       // denies for a key or a team
	parentBucket                                                        // delegations, under their parent's id
	idBucket                                                            // all specs, under their id
	bucketCount
)

// isForDecisions reports whether the bucket is one of an effect and a selector.
func (in bucket) isForDecisions() bool { return in < callbackBucket }

func (in bucket) is(by selector) bool {
	return in == bucketOf(allowing, by) || in == bucketOf(denying, by)
}

func (in bucket) hasPatterns() bool { return in.is(byDIDPattern) || in.is(byHandlePattern) }

func (in bucket) isForAccounts() bool { return in.is(anyHandle) || in.is(anyPDS) }

func (in bucket) denies() bool {
	return in >= bucketOf(denying, 0) && in < callbackBucket || in >= askingDenyBucket && in <= keyDenyBucket
}

func (ix *Index) isEmpty(in bucket) bool { return ix.used&(1<<in) == 0 }

func (ix *Index) nameKey(name string) uint64 {
	if name == "" {
		return 0
	}
	return maphash.String(ix.seed, name)
}

// buckets calls file for each place where the spec is filed, but for those under an id.
// [search.about] must look in each of its grantee's, or the spec is never found.
func (s *Spec) buckets(file func(in bucket, name string)) {
	if s.Allow != crudx.None || s.Deny == crudx.None { // One that does neither is still its grantee's.
		s.Grantee.buckets(allowing, file)
	}
	if s.Allow != crudx.None {
		file(allowBucket, "")
	}
	if len(s.Ext.Callbacks) > 0 {
		file(callbackBucket, "")
	}
	if s.Deny == crudx.None {
		return
	}
	s.Grantee.buckets(denying, file)
	_, needsAccount := s.Grantee.accountSelector()
	if needsAccount || !s.ObjectFilters.IsZero() || s.Path.field != "" || !s.Spares.IsRoot() {
		file(askingDenyBucket, "")
	} else {
		file(plainDenyBucket, "")
	}
	isForTeam := s.Grantee.kind == granteeTeam // Its members change while it stays filed.
	if s.Grantee.goesWithAnyCaller() || isForTeam {
		file(groupDenyBucket, "")
	}
	if len(s.Grantee.Keys()) > 0 || isForTeam {
		file(keyDenyBucket, "")
	}
}

func (g *Grantee) buckets(e effect, file func(in bucket, name string)) {
	fileKeys := func() {
		for _, key := range g.Keys() {
			file(bucketOf(e, byKey), string(key))
		}
	}
	if by, needsAccount := g.accountSelector(); needsAccount {
		file(bucketOf(e, by), "")
	}
	switch g.kind {
	case granteeAnyone:
		file(bucketOf(e, byEveryone), "")
	case granteeAuthenticated:
		file(bucketOf(e, byAuthenticated), "")
	case granteeDID:
		file(bucketOf(e, byDID), g.text)
		if e == denying { // The deny of a did:key follows that key to any DID.
			fileKeys()
		}
	case granteeDocument:
		fileKeys()
	case granteeDIDPattern:
		file(bucketOf(e, byDIDPattern), "")
	case granteeUser:
		file(bucketOf(e, byUser), g.name())
	case granteeGroup:
		file(bucketOf(e, byGroup), g.name())
	case granteeTeam:
		file(bucketOf(e, byTeam), g.name())
	case granteeHandle:
		file(bucketOf(e, byHandle), g.name())
	case granteeHandlePattern:
		file(bucketOf(e, byHandlePattern), "")
	case granteePDS:
		file(bucketOf(e, byPDS), g.name())
	case granteeNone:
	}
}

// accountSelector returns one of [accountSelectors] for a grantee that only the caller's account can match.
func (g *Grantee) accountSelector() (by selector, needsAccount bool) {
	switch g.kind {
	case granteeHandle, granteeHandlePattern:
		return anyHandle, true
	case granteePDS:
		return anyPDS, true
	case granteeNone, granteeDID, granteeDIDPattern, granteeAuthenticated, granteeAnyone, granteeDocument,
		granteeUser, granteeGroup, granteeTeam:
	}
	return 0, false
}

// about visits the candidates with the given effect whose grantee may be p. A spec can come more than once.
func (s *search) about(p *principal, e effect, v *visitor) {
	s.aboutBy(s.ix.selectors(e), p, e, v)
}

// aboutNames is [search.about] without the specs for everyone.
func (s *search) aboutNames(p *principal, e effect, v *visitor) {
	s.aboutBy(s.ix.selectors(e)&^(1<<byEveryone|1<<byAuthenticated), p, e, v)
}

// selectors has a bit for each selector under which specs with the effect are filed.
func (ix *Index) selectors(e effect) uint64 {
	return ix.used >> bucketOf(e, 0) & (1<<selectorCount - 1)
}

func (s *search) aboutBy(selectors uint64, p *principal, e effect, v *visitor) {
	for ; selectors != 0; selectors &= selectors - 1 {
		by := selector(bits.TrailingZeros64(selectors))
		in := bucketOf(e, by)
		switch by {
		case byEveryone:
			s.in(in, "", v)
		case byAuthenticated:
			if e == denying || p.Authenticated() {
				s.in(in, "", v)
			}
		case byDID, byDIDPattern:
			s.named(in, string(p.DID), v)
		case byKey:
			s.named(in, string(p.key()), v)
		case byUser:
			s.named(in, p.User, v)
		case byGroup:
			for _, group := range p.Groups {
				s.named(in, group, v)
			}
		case byTeam:
			s.named(in, string(p.standsInFor()), v)
			p.memberships("", e, func(m *Membership) bool {
				s.named(in, string(m.Team), v)
				return true
			})
		case byPDS:
			s.named(in, p.account.PDS, v)
		case byHandle, byHandlePattern:
			s.named(in, p.account.Handle, v)
			if e == denying {
				for _, handle := range p.account.Claimed {
					s.named(in, handle, v)
				}
			}
		case anyHandle, anyPDS: // These are for perhapsAbout.
		}
	}
}

// named is [search.in] for a name that the caller may not have.
func (s *search) named(in bucket, name string, v *visitor) {
	if name != "" {
		s.inUsed(in, name, v)
	}
}

// perhapsAbout visits the candidates for any handle, or any PDS, if that of p is unknown.
func (s *search) perhapsAbout(p *principal, e effect, v *visitor) {
	for _, by := range accountSelectors {
		if p.lacks(by) {
			s.in(bucketOf(e, by), "", v)
		}
	}
}

// denies visits the candidates among everybody's denies.
func (s *search) denies(v *visitor) {
	s.in(askingDenyBucket, "", v)
	s.in(plainDenyBucket, "", v)
}
