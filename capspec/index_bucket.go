package capspec

import (
	"strings"

	"github.com/caphub/caphub/crudx"
)

// A bucket is the part of the index for one effect and one selector. Within it, a
// spec is filed under a name, such as its grantee's DID, and its pattern's [shape].
type bucket uint8

// An effect is what a spec does. One spec can have all three.
type effect uint8

const (
	allowing effect = iota
	denying
	subscribing
)

// A selector is the fact about a caller by which a spec is found.
type selector uint8

const (
	byEveryone selector = iota
	byDID
	byKey
	byUser
	byGroup
	byHandle
	byPDS
	byDIDSuffix    // DID patterns, under their literal end
	byHandleSuffix // handle patterns, under their literal end
	anyHandle      // every spec for a handle once more, for a caller whose handle is unknown
	anyPDS         // every spec for a PDS once more, for a caller whose PDS is unknown
	selectorCount
)

// accountSelectors find the specs that a caller's account could match.
var accountSelectors = [...]selector{anyHandle, anyPDS}

const (
	// callbackBucket holds all subscriptions, since anyone's operation fires them.
	callbackBucket = bucket(subscribing) * bucket(selectorCount)
	bucketCount    = callbackBucket + 1
)

func bucketOf(e effect, by selector) bucket { return bucket(e)*bucket(selectorCount) + bucket(by) }

// buckets calls file for each place where the spec is filed. [principal.candidates]
// must look in each of them, or the spec is never found.
func (s *Spec) buckets(file func(in bucket, name string)) {
	by, needsAccount := s.Grantee.accountSelector()
	if s.Allow != crudx.None {
		s.Grantee.buckets(allowing, file)
		if needsAccount {
			for level := range s.Allow.Levels() {
				file(bucketOf(allowing, by), level.Name())
			}
		}
	}
	if s.Deny != crudx.None {
		s.Grantee.buckets(denying, file)
		if needsAccount {
			file(bucketOf(denying, by), "")
		}
	}
	if len(s.Ext.Callbacks) > 0 {
		file(callbackBucket, "")
	}
}

func (g *Grantee) buckets(e effect, file func(in bucket, name string)) {
	fileKeys := func() {
		for _, key := range g.Keys() {
			file(bucketOf(e, byKey), string(key))
		}
	}
	switch g.kind {
	case granteeAuthenticated, granteeAnyone:
		file(bucketOf(e, byEveryone), "")
	case granteeDID:
		file(bucketOf(e, byDID), g.text)
		if e == denying { // The deny of a did:key follows that key to any DID.
			fileKeys()
		}
	case granteeDocument:
		fileKeys()
	case granteeDIDPattern:
		file(bucketOf(e, byDIDSuffix), literalSuffix(g.text))
	case granteeUser:
		file(bucketOf(e, byUser), g.name())
	case granteeGroup:
		file(bucketOf(e, byGroup), g.name())
	case granteeHandle:
		file(bucketOf(e, byHandle), g.name())
	case granteeHandlePattern:
		file(bucketOf(e, byHandleSuffix), literalSuffix(g.text))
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
		granteeUser, granteeGroup:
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
func (p *principal) candidates(ix *Index, e effect, path *segments, visit func(*Spec) bool) {
	probe := func(by selector, name string) {
		if name != "" {
			ix.probe(bucketOf(e, by), name, path, visit)
		}
	}
	probeSuffixes := func(by selector, name string) {
		for name != "" && !ix.isEmpty(bucketOf(e, by)) {
			_, name, _ = strings.Cut(name, ".")
			ix.probe(bucketOf(e, by), name, path, visit)
		}
	}
	ix.probe(bucketOf(e, byEveryone), "", path, visit)
	probe(byDID, string(p.DID))
	probeSuffixes(byDIDSuffix, string(p.DID))
	if !ix.isEmpty(bucketOf(e, byKey)) { // Working out a key is slow.
		probe(byKey, string(p.key()))
	}
	probe(byUser, p.User)
	for _, group := range p.Groups {
		probe(byGroup, group)
	}
	probe(byPDS, p.account.PDS)
	probe(byHandle, p.account.Handle)
	probeSuffixes(byHandleSuffix, p.account.Handle)
	if e == denying {
		for _, handle := range p.account.Claimed {
			probe(byHandle, handle)
			probeSuffixes(byHandleSuffix, handle)
		}
	}
}
