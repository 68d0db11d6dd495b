package capspec

import (
	"strings"

	"github.com/caphub/caphub/crudx"
)

// A shelf is a part of the index: one effect, and one way to find a grantee.
type shelf uint8

// The ways to find a grantee. Added to an effect, each gives a shelf.
const (
	byEveryone shelf = iota
	byDID
	byKey
	byUser
	byGroup
	byHandle
	byPDS
	byDIDSuffix    // patterns, under their literal end
	byHandleSuffix // likewise
	anyHandle      // every handle rule once more, for a caller whose handle is not known
	anyPDS         // likewise
	wayCount
)

// The effects, and the one shelf for callbacks, which anyone's operation fires.
const (
	allowing    = 0 * wayCount
	denying     = 1 * wayCount
	subscribing = 2 * wayCount
	shelfCount  = subscribing + 1
)

// shelves lists where the spec is filed. [party.candidates] is its mirror.
func (s *Spec) shelves(file func(on shelf, name string)) {
	if s.Allow != crudx.None {
		s.Grantee.shelves(allowing, file)
		if way, ok := s.Grantee.accountWay(); ok {
			for level := range s.Allow.Levels() {
				file(allowing+way, level.Name())
			}
		}
	}
	if s.Deny != crudx.None {
		s.Grantee.shelves(denying, file)
		if way, ok := s.Grantee.accountWay(); ok {
			file(denying+way, "")
		}
	}
	if len(s.Ext.Callbacks) > 0 {
		file(subscribing, "")
	}
}

func (g *Grantee) shelves(effect shelf, file func(on shelf, name string)) {
	switch g.kind {
	case granteeAuthenticated, granteeAnyone:
		file(effect+byEveryone, "")
	case granteeDID:
		file(effect+byDID, g.text)
	case granteeDIDPattern:
		file(effect+byDIDSuffix, literalSuffix(g.text))
	case granteeUser:
		file(effect+byUser, g.name())
	case granteeGroup:
		file(effect+byGroup, g.name())
	case granteeHandle:
		file(effect+byHandle, g.name())
	case granteeHandlePattern:
		file(effect+byHandleSuffix, literalSuffix(g.text))
	case granteePDS:
		file(effect+byPDS, g.name())
	}
	if g.kind == granteeDocument || effect == denying {
		for _, key := range g.Keys() {
			file(effect+byKey, string(key))
		}
	}
}

// accountWay tells the grantees that only a lookup of the caller's account can match.
func (g *Grantee) accountWay() (way shelf, ok bool) {
	switch g.kind {
	case granteeHandle, granteeHandlePattern:
		return anyHandle, true
	case granteePDS:
		return anyPDS, true
	}
	return 0, false
}

// literalSuffix returns what follows the first dot after a pattern's last wildcard.
func literalSuffix(pattern string) string {
	_, suffix, _ := strings.Cut(pattern[strings.LastIndexAny(pattern, "*?")+1:], ".")
	return suffix
}

// candidates visits every spec with the given effect whose grantee may be p and
// whose pattern may match path. A spec can come more than once.
func (p *party) candidates(ix *Index, effect shelf, path *segments, visit func(*Spec) bool) {
	probe := func(way shelf, name string) {
		if name != "" {
			ix.probe(effect+way, name, path, visit)
		}
	}
	probeSuffixes := func(way shelf, name string) {
		for name != "" && len(ix.shapes[effect+way]) > 0 {
			_, name, _ = strings.Cut(name, ".")
			ix.probe(effect+way, name, path, visit)
		}
	}
	ix.probe(effect+byEveryone, "", path, visit)
	probe(byDID, string(p.DID))
	probeSuffixes(byDIDSuffix, string(p.DID))
	if len(ix.shapes[effect+byKey]) > 0 {
		probe(byKey, string(p.key()))
	}
	probe(byUser, p.User)
	for _, group := range p.Groups {
		probe(byGroup, group)
	}
	probe(byPDS, p.account.PDS)
	probe(byHandle, p.account.Handle)
	probeSuffixes(byHandleSuffix, p.account.Handle)
	if effect == denying {
		for _, handle := range p.account.Claimed {
			probe(byHandle, handle)
			probeSuffixes(byHandleSuffix, handle)
		}
	}
}
