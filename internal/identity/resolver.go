package identity

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

const documentTTL = 5 * time.Minute

// ResolverConfig says where DID documents come from. Its two URLs are the
// operator's choice, so the address guard does not apply to them.
type ResolverConfig struct {
	// PLCURL is the directory for did:plc. If it is empty, did:plc is treated like
	// any other method.
	PLCURL string
	// UniversalURL is a Universal Resolver, with or without "/1.0/identifiers". If
	// it is empty, DIDs of other methods are not found.
	UniversalURL string
	// Outbound fetches did:web documents. The default reaches only public addresses.
	Outbound *outbound.Client
	// Now is the clock, also of a [Verifier] or [Accounts] that is built on this
	// resolver. The default is time.Now.
	Now func() time.Time
}

// Resolver turns DIDs into documents. It is safe for concurrent use.
type Resolver struct {
	plcURL, universalURL string
	plc, universal       directory
	outbound             *outbound.Client
	webSlots             semaphore
	documents            *cache[capspec.DID, *keys.Document]
	now                  func() time.Time
}

// NewResolver returns a resolver with an empty cache.
func NewResolver(config ResolverConfig) *Resolver {
	r := &Resolver{
		plcURL:       strings.TrimRight(config.PLCURL, "/"),
		universalURL: strings.TrimSuffix(strings.TrimRight(config.UniversalURL, "/"), universalPath),
		plc:          newDirectory(),
		universal:    newDirectory(),
		outbound:     config.Outbound,
		webSlots:     make(semaphore, maxWebFetches),
		now:          config.Now,
	}
	if r.outbound == nil {
		r.outbound = outbound.New(nil)
	}
	if r.now == nil {
		r.now = time.Now
	}
	r.documents = newCache(r.now, r.fetch)
	return r
}

// Resolve returns the document of did, at most five minutes old and shared with
// other callers. An error is [ErrUnavailable] or [ErrNotFound]; the latter is also
// [outbound.ErrRefused] for a did:web at an address that the guard refuses.
func (r *Resolver) Resolve(ctx context.Context, did capspec.DID) (*keys.Document, error) {
	if !embedsKey(did) {
		e := r.documents.get(ctx, did)
		return e.value, e.err
	}
	key, err := keys.FromDID(string(did))
	if err != nil {
		return nil, notFound("%w", err)
	}
	return &keys.Document{ID: string(did), Keys: []keys.Public{key}}, nil
}

// embedsKey reports whether did holds its public key itself, so that there is no document to fetch.
func embedsKey(did capspec.DID) bool {
	method := did.Method()
	return method == "key" || method == "jwk"
}

func (r *Resolver) fetch(ctx context.Context, did capspec.DID) result[*keys.Document] {
	if _, err := capspec.ParseDID(string(did)); err != nil {
		return result[*keys.Document]{err: notFound("%w", err)}
	}
	var data []byte
	var err error
	// unusable makes the error for a bad document. From the DID's own host that is the
	// DID's fault, and final. From a directory it is the directory's fault, and may pass.
	unusable := notFound
	switch {
	case did.Method() == "web":
		data, err = r.fetchWeb(ctx, did)
	case did.Method() == "plc" && r.plcURL != "":
		data, err = r.fetchPLC(ctx, did)
		unusable = unavailable
	case r.universalURL != "":
		data, err = r.fetchUniversal(ctx, did)
		unusable = unavailable
	case did.Method() == "plc":
		err = notFound("this hub has no directory for did:plc; its operator can name one with --plc-url")
	default:
		err = notFound("this hub does not resolve did:%s; its operator can add methods with --did-resolver", did.Method())
	}
	if err != nil {
		return result[*keys.Document]{err: err}
	}

	doc, err := keys.ParseDocument(data, r.now())
	if err != nil {
		return result[*keys.Document]{err: unusable("resolving %s: %w", did, err)}
	}
	if doc.ID != string(did) {
		return result[*keys.Document]{err: unusable(`the document found for %s has another "id"; the two must be equal`, did)}
	}
	return result[*keys.Document]{value: doc, ttl: documentTTL, bytes: len(data)}
}

func (r *Resolver) fetchPLC(ctx context.Context, did capspec.DID) ([]byte, error) {
	if strings.ContainsAny(strings.TrimPrefix(string(did), "did:plc:"), "%:") {
		return nil, notFound("%s is not a did:plc; check its spelling", did)
	}
	resp, err := r.plc.get(ctx, r.plcURL+"/"+string(did), "application/did+ld+json, application/json")
	if err != nil {
		return nil, err
	}
	switch resp.Status {
	case http.StatusOK:
		return resp.Body, nil
	case http.StatusBadRequest, http.StatusNotFound, http.StatusGone:
		return nil, notFound("the PLC directory has no live document for %s; check its spelling", did)
	}
	return nil, unavailable("the PLC directory answered %d for %s; try again shortly", resp.Status, did)
}
