// Package courier carries signed requests to subscribers and extensions, and says
// what their answers mean. Whether one may be sent is not its business.
package courier

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

const (
	// HopsHeader counts the notifications that led to a request.
	HopsHeader = "Hub-Hops"
	// MaxHops is the highest count that a hub accepts.
	MaxHops = 3
	// ServiceType names a DID's hub in its document.
	ServiceType = "IdentityHub"

	attemptTimeout = 15 * time.Second
	// maxReply is how much of a subscriber's answer is read. It is more than the
	// log keeps, so that the connection can be used again.
	maxReply = 16 << 10
)

// Courier sends in the name of one hub.
type Courier struct {
	Outbound *outbound.Client
	Resolver *identity.Resolver
	// DID and Key are the hub's own, for its requests to other hubs.
	DID capspec.DID
	Key *keys.Private
	// Schedule holds the waits between the attempts of a delivery.
	Schedule []time.Duration
}

// Parcel is a body on its way.
type Parcel struct {
	ID      string
	Body    []byte
	Secrets []string
	// Hops is the count that the request behind this parcel came with.
	Hops int
}

// Deliver makes one attempt, the number tries+1, to bring a notification to a callback.
func (c *Courier) Deliver(ctx context.Context, to capspec.Callback, p Parcel, tries int) Result {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	var answer *outbound.Response
	req, err := c.address(ctx, to, p)
	if err == nil {
		answer, err = c.Outbound.Do(req, maxReply)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer within %s", attemptTimeout)
	}
	return judge(answer, err, to.DID != "", c.Schedule[min(tries, len(c.Schedule)):])
}

// Forward posts a parcel to an extension, and returns up to maxBytes of its answer.
func (c *Courier) Forward(ctx context.Context, uri string, p Parcel, maxBytes int64) (*outbound.Response, error) {
	req, err := p.request(ctx, http.MethodPost, uri, capspec.Values{})
	if err != nil {
		return nil, err
	}
	return c.Outbound.Do(req, maxBytes)
}

func (p Parcel) request(ctx context.Context, method, uri string, headers capspec.Values) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(p.Body))
	if err != nil {
		return nil, errors.New("the endpoint's URI cannot be read")
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "caphub")
	for name, value := range headers.All() {
		req.Header.Set(name, value.String())
	}
	// Plain webhooks count too, since a URI can be a hub's.
	req.Header.Set(HopsHeader, strconv.Itoa(p.Hops+1))
	return req, callbacks.Sign(req.Header, p.ID, time.Now(), p.Body, p.Secrets...)
}

func (c *Courier) address(ctx context.Context, to capspec.Callback, p Parcel) (*http.Request, error) {
	if to.DID == "" {
		return p.request(ctx, http.MethodPost, to.URI, to.Headers)
	}
	hub, err := c.findHub(ctx, to.DID)
	if err != nil {
		return nil, err
	}
	token, err := c.Key.Token(string(c.DID), hub, time.Now(), 5*time.Minute)
	if err != nil {
		return nil, err
	}
	req, err := p.request(ctx, http.MethodPut, hub+"/.identity/"+url.PathEscape(string(to.DID))+"/collections/notifications/"+p.ID, to.Headers)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("If-None-Match", "*")
	return req, nil
}

// findHub returns the public URL of a DID's hub. The rest of the request's URL is
// never taken from the document, which could otherwise aim the hub's own token at any route.
func (c *Courier) findHub(ctx context.Context, did capspec.DID) (string, error) {
	document, err := c.Resolver.Resolve(ctx, did)
	if err != nil {
		return "", fmt.Errorf("resolving %s: %w", did, err)
	}
	endpoint, _ := document.Service(ServiceType)
	hub, _, _ := strings.Cut(endpoint, "/.identity")
	if u, err := url.Parse(hub); err != nil || u.Host == "" || strings.ContainsAny(hub, "?#@") {
		return "", fmt.Errorf("the document of %s has no %s service with a hub's URL (it has %.100q)", did, ServiceType, cmp.Or(endpoint, "none"))
	}
	return strings.TrimSuffix(hub, "/"), nil
}
