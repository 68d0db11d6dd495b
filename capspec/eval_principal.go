package capspec

import (
	"slices"
	"time"
)

// principal is someone whom specs are matched against: the caller, the issuer of a
// delegation or a subscriber, with what is known of its account.
type principal struct {
	Caller
	account Account
	// needsLookup says that the account is unknown because nobody has looked it up.
	needsLookup bool
	// ix has its teams, as they stand at the time now. With nil it is in none.
	ix  *Index
	now time.Time
}

// newPrincipal returns a caller of whom nothing more is known.
func newPrincipal(caller *Caller) principal { return (*Index)(nil).principal(caller, &anyone) }

// principal returns a caller with its account and its teams, as they are for a request.
func (ix *Index) principal(caller *Caller, req *Request) (p principal) {
	p.Caller = *caller
	p.ix = ix
	p.now = req.Now
	if p.standIn != nil && p.standIn.kind == granteePDS {
		p.account.PDS = p.standIn.name()
	}
	mayHaveAccount := p.DID != "" && !p.DID.isKey() && p.standIn == nil
	if mayHaveAccount {
		if account, lookedUp := req.Accounts[p.DID]; lookedUp {
			p.account = account
		} else {
			p.account.HandleUnknown = true
			p.account.PDSUnknown = true
			p.needsLookup = true
		}
	}
	if p.Handle != "" {
		p.account.Handle = p.Handle
		p.account.HandleUnknown = false
	}
	return p
}

// key returns the principal's key, which a did:key or did:jwk has without a token.
// Decoding one is slow, so it waits until a spec names a key.
func (p *principal) key() DID {
	if p.Key == "" {
		p.Key = p.DID.key()
	}
	return p.Key
}

// mayMatch reports whether it takes p's handle or PDS, which is unknown, to tell if the grantee is p.
func (p *principal) mayMatch(g *Grantee) bool {
	by, needsAccount := g.accountSelector()
	return needsAccount && p.lacks(by)
}

// lacks reports whether the part of p's account that one of [accountSelectors] stands for is unknown.
func (p *principal) lacks(by selector) bool {
	return by == anyHandle && p.account.HandleUnknown || by == anyPDS && p.account.PDSUnknown
}

// matchesAllow reports whether an allow for the grantee is one for p.
func (p *principal) matchesAllow(g *Grantee) bool {
	switch g.kind {
	case granteeAnyone:
		return true
	case granteeAuthenticated:
		return p.Authenticated()
	case granteeDID:
		return string(p.DID) == g.text
	case granteeDIDPattern:
		return p.DID != "" && g.more.pattern.match(string(p.DID), ':')
	case granteeDocument:
		return slices.Contains(g.more.keys, p.key())
	case granteeUser:
		return p.User == g.name()
	case granteeGroup:
		return slices.Contains(p.Groups, g.name())
	case granteeTeam:
		return p.isInTeam(g.Team(), allowing)
	case granteeHandle, granteeHandlePattern:
		return g.hasHandle(p.account.Handle)
	case granteePDS:
		return !p.account.PDSUnknown && p.account.PDS == g.name()
	case granteeNone:
	}
	return false
}

// matchesDeny reports whether a deny for the grantee is one for p. It is wider than
// matchesAllow, so that no deny is shed by dropping a token, renaming a key or
// breaking a handle.
func (p *principal) matchesDeny(g *Grantee) bool {
	if p.matchesAllow(g) {
		return true
	}
	switch g.kind {
	case granteeAuthenticated:
		return true
	case granteeDID:
		return g.DID().isKey() && slices.Contains(g.Keys(), p.key())
	case granteeHandle, granteeHandlePattern:
		return slices.ContainsFunc(p.account.Claimed, g.hasHandle)
	case granteePDS:
		return p.account.PDS == g.name()
	case granteeTeam:
		return p.isInTeam(g.Team(), denying)
	case granteeNone, granteeAnyone, granteeDIDPattern, granteeDocument, granteeUser, granteeGroup:
		// A deny for these reaches no further than an allow.
	}
	return false
}

func (g *Grantee) hasHandle(handle string) bool {
	if g.kind == granteeHandle {
		return handle == g.name()
	}
	return handle != "" && g.more.pattern.match(handle, '/')
}
