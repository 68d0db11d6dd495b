package identity

import (
	"context"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/outbound"
)

// nameServer returns a resolver that asks only a server on loopback, which has one name.
func nameServer(t *testing.T, name string, code dnsmessage.RCode, records []string) *net.Resolver {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	go func() {
		buffer := make([]byte, 1500)
		for {
			n, from, err := conn.ReadFrom(buffer)
			var query dnsmessage.Message
			if err != nil || query.Unpack(buffer[:n]) != nil {
				return
			}
			question := query.Questions[0]
			reply := dnsmessage.Message{
				Header:    dnsmessage.Header{ID: query.ID, Response: true, RecursionAvailable: true, RCode: code},
				Questions: query.Questions,
			}
			for _, record := range records {
				if question.Name.String() == name {
					reply.Answers = append(reply.Answers, dnsmessage.Resource{
						Header: dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET},
						Body:   &dnsmessage.TXTResource{TXT: []string{record}},
					})
				}
			}
			if packed, err := reply.Pack(); err == nil {
				_, _ = conn.WriteTo(packed, from)
			}
		}
	}()
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "udp", conn.LocalAddr().String())
	}}
}

func TestHandlesByDNSAndWellKnown(t *testing.T) {
	const (
		found   = dnsmessage.RCodeSuccess
		missing = dnsmessage.RCodeNameError
		failing = dnsmessage.RCodeServerFailure
	)
	// ID stands for the account's DID.
	for name, c := range map[string]struct {
		handle    string
		code      dnsmessage.RCode
		records   []string
		wellKnown answer
		refused   bool
		want      error
	}{
		"DNS":                      {records: []string{"v=other", "did=ID", "did=ID"}, wellKnown: answer{503, ""}},
		"DNS wins":                 {records: []string{"did=did:plc:other"}, wellKnown: answer{200, "ID"}, want: ErrNotFound},
		"DNS names two":            {records: []string{"did=ID", "did=did:plc:other"}, wellKnown: answer{404, ""}, want: ErrNotFound},
		"well-known":               {code: missing, wellKnown: answer{200, "ID\n"}},
		"well-known, no TXT":       {code: found, wellKnown: answer{200, "ID"}},
		"well-known, DNS down":     {code: failing, wellKnown: answer{200, "ID"}},
		"neither":                  {code: missing, wellKnown: answer{404, strings.Repeat("x", 2*maxWellKnownBytes)}, want: ErrNotFound},
		"a page in place of a DID": {code: missing, wellKnown: answer{200, "<html>"}, want: ErrNotFound},
		"DNS down":                 {code: failing, wellKnown: answer{404, ""}, want: ErrUnavailable},
		"host down":                {code: missing, wellKnown: answer{503, ""}, want: ErrUnavailable},
		"host refused":             {code: missing, wellKnown: answer{200, "ID"}, refused: true, want: ErrUnavailable},
		"reserved domain":          {handle: "alice.internal", records: []string{"did=ID"}, wellKnown: answer{200, "ID"}, want: ErrNotFound},
	} {
		t.Run(name, func(t *testing.T) {
			if c.handle == "" {
				c.handle = "alice.test"
			}
			f := newFixture(t)
			alice := f.dir.Create(c.handle, "")
			fill := strings.NewReplacer("ID", string(alice.DID)).Replace
			for i, record := range c.records {
				c.records[i] = fill(record)
			}
			config := AccountsConfig{Resolver: f.resolver, DNS: nameServer(t, "_atproto."+c.handle+".", c.code, c.records)}
			if c.refused {
				config.Outbound = outbound.New(nil)
			}
			a := NewAccounts(config)
			host := serve(t, func(w http.ResponseWriter, r *http.Request) {
				if asked := r.FormValue("url"); asked != "https://"+c.handle+"/.well-known/atproto-did" {
					t.Errorf("unexpected URL %s", asked)
				}
				answer{c.wellKnown.status, fill(c.wellKnown.body)}.write(w)
			})
			guarded := a.document
			a.document = func(ctx context.Context, asked string, maxBytes int64) (*outbound.Response, error) {
				return guarded(ctx, host+"?url="+url.QueryEscape(asked), maxBytes)
			}

			_, err := a.ResolveHandle(t.Context(), c.handle)
			requireKind(t, c.want, err)
			account := a.Lookup(t.Context(), alice.DID)
			require.Equal(t, c.want == nil, account.Handle == c.handle)
			require.Equal(t, c.want != nil, len(account.Claimed) == 1)
			require.Equal(t, c.want == ErrUnavailable, account.HandleUnknown) //nolint:errorlint // Both are sentinels.
		})
	}
}

func TestHandleResolverAnswers(t *testing.T) {
	for reply, want := range map[answer]error{
		{400, `{"error":"HandleNotFound"}`}:    ErrNotFound,
		{400, `{"error":"InvalidRequest"}`}:    ErrNotFound,
		{400, `<html>`}:                        ErrUnavailable,
		{404, `{"error":"XRPCNotSupported"}`}:  ErrUnavailable,
		{429, `{"error":"RateLimitExceeded"}`}: ErrUnavailable,
		{200, `{"did":"junk"}`}:                ErrUnavailable,
	} {
		service := serve(t, func(w http.ResponseWriter, _ *http.Request) { reply.write(w) })
		a := NewAccounts(AccountsConfig{Resolver: NewResolver(ResolverConfig{}), HandleResolverURL: service})
		_, err := a.ResolveHandle(t.Context(), "alice.test")
		requireKind(t, want, err)
	}
}

func TestClaimedHandles(t *testing.T) {
	doc := &keys.Document{AlsoKnownAs: []string{"https://a.test", "a.test", "at://no_handle", "at://B.test", "at://c.test", "at://b.test"}}
	require.Equal(t, []string{"b.test", "c.test"}, claimedHandles(doc))
}
