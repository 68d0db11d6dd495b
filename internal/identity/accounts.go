package identity

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/bluesky-social/indigo/atproto/syntax"
	"github.com/maypok86/otter/v2"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

const accountTTL = 10 * time.Minute

// AccountsConfig says how handles are looked up.
type AccountsConfig struct {
	// Resolver is required.
	Resolver *Resolver
	// Outbound fetches /.well-known/atproto-did. The default is the resolver's client.
	Outbound *outbound.Client
	// HandleResolverURL, if set, is a service that is trusted to answer
	// com.atproto.identity.resolveHandle in place of DNS and well-known lookups.
	// The address guard does not apply to it.
	HandleResolverURL string
	// DNS looks up TXT records. The default is the system's resolver.
	DNS *net.Resolver
}

// Accounts looks up the handles and PDSes of DIDs. It is safe for concurrent use.
type Accounts struct {
	resolver   *Resolver
	serviceURL string
	service    directory
	dns        *net.Resolver
	// document fetches from a host that a user chose. Tests replace it.
	document func(ctx context.Context, url string, maxBytes int64) (*outbound.Response, error)
	slots    semaphore

	accounts *cache[capspec.DID, capspec.Account]
	handles  *cache[syntax.Handle, capspec.DID]
	// history has no expiry, so that denies keep matching however long an outage lasts.
	history *otter.Cache[capspec.DID, lastKnown]
}

// lastKnown is what earlier lookups found of an account. It outlives a failed
// lookup, so that a deny on a handle or a PDS still matches.
type lastKnown struct {
	verified string   // the latest handle that was verified in both directions
	claimed  []string // the handles in the latest document that had any
	pds      string
}

// handles returns the claimed handles and the verified one, in a new slice.
func (k lastKnown) handles() []string {
	if k.verified == "" || slices.Contains(k.claimed, k.verified) {
		return slices.Clone(k.claimed)
	}
	return slices.Concat(k.claimed, []string{k.verified})
}

func (k lastKnown) bytes() int {
	return len(k.verified) + len(k.pds) + len(strings.Join(k.claimed, ""))
}

// NewAccounts returns an Accounts that has seen nothing yet.
func NewAccounts(config AccountsConfig) *Accounts {
	if config.Outbound == nil {
		config.Outbound = config.Resolver.outbound
	}
	if config.DNS == nil {
		config.DNS = net.DefaultResolver
	}
	a := &Accounts{
		resolver:   config.Resolver,
		serviceURL: strings.TrimRight(config.HandleResolverURL, "/"),
		service:    newDirectory(),
		dns:        config.DNS,
		document:   config.Outbound.Document,
		slots:      make(semaphore, maxHandleFetches),
		history: otter.Must(&otter.Options[capspec.DID, lastKnown]{
			MaximumWeight: cacheBytes,
			Weigher: func(did capspec.DID, last lastKnown) uint32 {
				return uint32(entryOverhead + len(did) + last.bytes())
			},
		}),
	}
	a.accounts = newCache(a.resolver.now, a.fetchAccount)
	a.handles = newCache(a.resolver.now, a.fetchHandle)
	return a
}

// Lookup returns what is known of did's account, at most ten minutes old. A failure
// shows as HandleUnknown or PDSUnknown. Claimed is shared and must not be changed.
func (a *Accounts) Lookup(ctx context.Context, did capspec.DID) capspec.Account {
	if did == "" || embedsKey(did) {
		return capspec.Account{}
	}
	e := a.accounts.get(ctx, did)
	if e.err != nil {
		last, _ := a.history.GetIfPresent(did)
		return unknownAccount(last)
	}
	return e.value
}

// Cached returns what [Accounts.Lookup] would, if that needs no waiting.
func (a *Accounts) Cached(did capspec.DID) (capspec.Account, bool) {
	if did == "" || embedsKey(did) {
		return capspec.Account{}, true
	}
	if e, ok := a.accounts.peek(did); ok {
		return e.value, true
	}
	return capspec.Account{}, false
}

// ResolveHandle returns the DID that handle names, in any letter case, if the DID's
// document names the handle in turn. An error is [ErrNotFound] or [ErrUnavailable].
func (a *Accounts) ResolveHandle(ctx context.Context, handle string) (capspec.DID, error) {
	parsed, ok := parseHandle(handle)
	if !ok {
		return "", notFound("%.253q is not a handle; give a domain name such as alice.example.com", handle)
	}
	e := a.handles.get(ctx, parsed)
	return e.value, e.err
}

// PDS returns the origin of the PDS that did's document names. It is the DID's own
// claim, so reach it only through the guarded client. An error is [ErrNotFound] or
// [ErrUnavailable].
func (a *Accounts) PDS(ctx context.Context, did capspec.DID) (string, error) {
	doc, err := a.resolver.Resolve(ctx, did)
	if err != nil {
		return "", err
	}
	if origin := pdsOrigin(doc); origin != "" {
		return origin, nil
	}
	if endpoint, _ := doc.PDS(); endpoint != "" {
		return "", notFound("the document of %s names no PDS but %.100q; it needs an http or https URL with no path",
			did, endpoint)
	}
	return "", notFound(`the document of %s names no PDS; it needs an AtprotoPersonalDataServer service `+
		`with the id "#atproto_pds" and an http or https URL`, did)
}

// pdsOrigin returns the origin of the document's PDS, or "" if it names no usable one.
func pdsOrigin(doc *keys.Document) string {
	endpoint, _ := doc.PDS()
	origin, err := capspec.PDSOrigin(endpoint)
	if err != nil {
		return ""
	}
	return origin
}

func unknownAccount(last lastKnown) capspec.Account {
	return capspec.Account{Claimed: last.handles(), HandleUnknown: true, PDS: last.pds, PDSUnknown: true}
}

// fetchAccount reads did's document and verifies its first handle. The result never
// has an error: a failure shows in the account, as HandleUnknown or PDSUnknown.
func (a *Accounts) fetchAccount(ctx context.Context, did capspec.DID) result[capspec.Account] {
	last, _ := a.history.GetIfPresent(did)
	doc := a.resolver.documents.get(ctx, did)
	if doc.err != nil {
		account := unknownAccount(last)
		if errors.Is(doc.err, ErrNotFound) && !errors.Is(doc.err, outbound.ErrRefused) {
			// The DID is known to have no document, so it has no handle and no PDS.
			account = capspec.Account{Claimed: last.handles()}
		}
		return result[capspec.Account]{value: account, ttl: failureTTL, bytes: last.bytes()}
	}

	last.pds = pdsOrigin(doc.value)
	account := capspec.Account{PDS: last.pds}
	if claims := claimedHandles(doc.value); len(claims) > 0 {
		last.claimed = claims
		named, err := a.namedDID(ctx, syntax.Handle(claims[0]))
		if err == nil && named == did {
			account.Handle = claims[0]
			last.verified = claims[0]
		}
		account.HandleUnknown = errors.Is(err, ErrUnavailable)
	}
	for _, handle := range last.handles() {
		if handle != account.Handle {
			account.Claimed = append(account.Claimed, handle)
		}
	}
	account.Claimed = slices.Clip(account.Claimed)
	if last.bytes() > 0 {
		a.history.Set(capspec.DID(strings.Clone(string(did))), last)
	} else {
		a.history.Invalidate(did)
	}

	ttl := a.remainingTTL(doc)
	if account.HandleUnknown {
		ttl = failureTTL
	}
	return result[capspec.Account]{value: account, ttl: ttl, bytes: last.bytes()}
}

// fetchHandle resolves a handle to a DID, and checks that the DID's document names it first.
func (a *Accounts) fetchHandle(ctx context.Context, handle syntax.Handle) result[capspec.DID] {
	did, err := a.namedDID(ctx, handle)
	if err != nil {
		return result[capspec.DID]{err: err}
	}
	errOneWay := notFound("%s names %s, whose document does not name it back; put at://%[1]s first in its alsoKnownAs", handle, did)
	if embedsKey(did) {
		return result[capspec.DID]{err: errOneWay}
	}
	doc, err := a.resolver.documents.getChecked(ctx, did, alwaysAllow, func(doc *keys.Document) error {
		if claims := claimedHandles(doc); len(claims) == 0 || claims[0] != string(handle) {
			return errOneWay
		}
		return nil
	})
	if err != nil {
		return result[capspec.DID]{err: err}
	}
	return result[capspec.DID]{value: did, ttl: a.remainingTTL(doc), bytes: len(did)}
}

// remainingTTL returns how long to cache something that was derived from doc. It counts
// accountTTL from when doc was fetched, so that the ages of two caches do not add up.
func (a *Accounts) remainingTTL(doc *entry[*keys.Document]) time.Duration {
	return accountTTL - a.resolver.now().Sub(doc.fetched)
}
