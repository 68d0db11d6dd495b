package delivery

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/outbound"
	"github.com/caphub/caphub/internal/store"
)

const (
	// HopsHeader counts the notifications that led to a request.
	HopsHeader = "Hub-Hops"
	// MaxHops is the highest count that a hub accepts.
	MaxHops = 3
	// ServiceType names a DID's hub in its document.
	ServiceType = "IdentityHub"
	// NotificationsFolder is where one hub stores its notifications in another.
	NotificationsFolder = "collections/notifications/"

	attemptTimeout = 15 * time.Second
	// maxReply is how much of a subscriber's answer is read. It is more than the
	// log keeps, so that the connection can be used again.
	maxReply = 16 << 10
)

// errNoKey has no cause, since owners read it in the log of a delivery.
var errNoKey = errors.New("not sent: the hub could not read its own key from its database")

// Sender makes the hub's signed requests to callbacks and extensions.
type Sender struct {
	Outbound *outbound.Client
	Resolver *identity.Resolver
	// DID and Keys are the hub's own, for its requests to other hubs.
	DID  capspec.DID
	Keys *hubkeys.Ring
	// Schedule holds the waits between the attempts of a delivery.
	Schedule []time.Duration
}

// Message is a body to send, with the id and the secrets that it is signed with.
type Message struct {
	ID      string
	Body    []byte
	Secrets []string
	// Hops is the count that the request behind this message came with.
	Hops int
}

// Send makes one attempt to bring a notification to a callback. tries is the number of
// earlier attempts, which picks the wait from the schedule if this one fails.
func (s *Sender) Send(ctx context.Context, to capspec.Callback, m Message, tries int) Result {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	answer, err := s.notify(ctx, to, m)
	if errors.Is(err, errNoKey) {
		// The endpoint is not to blame: it is not paused, and this attempt is never the last.
		return Result{Error: err.Error(), RetryIn: retryAfterFault}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer within %s", attemptTimeout)
	}
	waitsLeft := s.Schedule[min(tries, len(s.Schedule)):]
	return resultOf(answer, err, to.DID != "", waitsLeft)
}

func (s *Sender) notify(ctx context.Context, to capspec.Callback, m Message) (*outbound.Response, error) {
	req, err := s.callbackRequest(ctx, to, m)
	if err != nil {
		return nil, err
	}
	return s.Outbound.Notify(req, maxReply)
}

// Forward posts a message to an extension, and returns up to maxBytes of its answer.
func (s *Sender) Forward(ctx context.Context, uri string, m Message, maxBytes int64) (*outbound.Response, error) {
	req, err := m.request(ctx, http.MethodPost, uri, capspec.Values{})
	if err != nil {
		return nil, err
	}
	return s.Outbound.Do(req, maxBytes)
}

func (m Message) request(ctx context.Context, method, uri string, headers capspec.Values) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(m.Body))
	if err != nil {
		return nil, errors.New("the endpoint's URI cannot be read")
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "caphub")
	for name, value := range headers.All() {
		req.Header.Set(name, value.String())
	}
	// Plain webhooks count too, since a URI can be a hub's.
	req.Header.Set(HopsHeader, strconv.Itoa(m.Hops+1))
	if err := callbacks.Sign(req.Header, m.ID, time.Now(), m.Body, m.Secrets...); err != nil {
		return nil, err
	}
	return req, nil
}

// callbackRequest returns a POST to the callback's URI, or for a DID a PUT to that DID's hub.
func (s *Sender) callbackRequest(ctx context.Context, to capspec.Callback, m Message) (*http.Request, error) {
	if to.DID == "" {
		return m.request(ctx, http.MethodPost, to.URI, to.Headers)
	}
	hub, err := s.findHub(ctx, to.DID)
	if err != nil {
		return nil, err
	}
	current, err := s.Keys.Current(ctx)
	if err != nil {
		return nil, errNoKey
	}
	token, err := current.Identity.Signer().Token(string(s.DID), hub, time.Now(), 5*time.Minute)
	if err != nil {
		return nil, err
	}
	uri := hub + "/.identity/" + url.PathEscape(string(to.DID)) + "/" + NotificationsFolder + m.ID
	req, err := m.request(ctx, http.MethodPut, uri, to.Headers)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("If-None-Match", "*")
	return req, nil
}

// findHub returns the public URL of a DID's hub. The rest of the request's URL is
// never taken from the document, which could otherwise aim the hub's own token at any route.
func (s *Sender) findHub(ctx context.Context, did capspec.DID) (string, error) {
	document, err := s.Resolver.Resolve(ctx, did)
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

// FormatSecret writes a secret as Standard Webhooks does.
func FormatSecret(secret []byte) string { return "whsec_" + base64.StdEncoding.EncodeToString(secret) }

// SigningSecrets returns what a [Message] is signed with.
func SigningSecrets(stored store.Secrets) []string {
	secrets := []string{FormatSecret(stored.Current)}
	if stored.Old != nil {
		secrets = append(secrets, FormatSecret(stored.Old))
	}
	return secrets
}
