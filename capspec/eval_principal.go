package capspec

import "slices"

// party is someone whom specs are matched against: the caller, the issuer of a
// delegation or a subscriber, with what is known of its account.
type party struct {
	Caller
	account Account
	// unasked says that the account is unknown because nobody has looked it up.
	unasked bool
}

func newParty(caller *Caller, accounts map[DID]Account) party {
	p := party{Caller: *caller}
	if p.standIn != nil && p.standIn.kind == granteePDS {
		p.account.PDS = p.standIn.name()
	}
	if p.DID != "" && !p.DID.isKey() && p.standIn == nil {
		var asked bool
		if p.account, asked = accounts[p.DID]; !asked {
			p.account, p.unasked = Account{HandleUnknown: true, PDSUnknown: true}, true
		}
	}
	if p.Handle != "" {
		p.account.Handle, p.account.HandleUnknown = p.Handle, false
	}
	return p
}

// key returns the party's key, which a did:key or did:jwk has without a token.
// Decoding one is slow, so it waits until a spec names a key.
func (p *party) key() DID {
	if p.Key == "" {
		p.Key = p.DID.key()
	}
	return p.Key
}

// unsure reports whether it is unknown if the grantee is p.
func (p *party) unsure(g *Grantee) bool {
	way, ok := g.accountWay()
	return ok && p.lacks(way)
}

func (p *party) lacks(way shelf) bool {
	return way == anyHandle && p.account.HandleUnknown || way == anyPDS && p.account.PDSUnknown
}

// allowedAs reports whether an allow for the grantee is one for p.
func (p *party) allowedAs(g *Grantee) bool {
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
	case granteeHandle, granteeHandlePattern:
		return g.hasHandle(p.account.Handle)
	case granteePDS:
		return !p.account.PDSUnknown && p.account.PDS == g.name()
	}
	return false
}

// deniedAs reports whether a deny for the grantee is one for p. It is wider than
// allowedAs, so that no deny is shed by dropping a token, renaming a key or
// breaking a handle.
func (p *party) deniedAs(g *Grantee) bool {
	if p.allowedAs(g) {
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
	}
	return false
}

func (g *Grantee) hasHandle(handle string) bool {
	if g.kind == granteeHandle {
		return handle == g.name()
	}
	return handle != "" && g.more.pattern.match(handle, '/')
}
