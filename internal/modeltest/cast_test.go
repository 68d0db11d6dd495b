package modeltest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

// person is a caller, with all that is true of it.
type person struct {
	name   string
	did    string
	key    string // the did:key of the key that it signs with
	handle string
	pds    string
	user   string
	groups []string
	tokens client.TokenSource
	scope  []scopeEntry // nil unless its token is narrowed

	accountIsUnknown bool // its handle and its PDS cannot be looked up
}

// cast is everyone but the owner, who is new in each run.
type cast struct {
	admin, ann, bob, cat *person // each a did:key
	pat, quinn           *person // each a did:plc with a handle and a PDS
	patsKey              *person // the key behind pat, signing as itself
	kim, lee             *person // users of the OIDC provider
	anonymous            *person
	uma                  *person // a did:web whose host is down. It can be asked about, but cannot call.
}

func newCast(t *testing.T, hub *hubtest.Hub, provider *mockoidc.MockOIDC) *cast {
	holderOf := func(name string, key *client.Key) *person {
		return &person{name: name, did: string(key.DID()), key: string(key.DID()), tokens: key}
	}
	newKey := func(name string) *person {
		key, err := client.GenerateKey()
		require.NoError(t, err)
		return holderOf(name, key)
	}
	newAccount := func(name, handle, pds string) (account, itsKey *person) {
		created := hub.Directory.Create(handle, pds)
		key, err := client.ParseKey(created.Key().PEM())
		require.NoError(t, err)
		account = &person{
			name: name, did: string(created.DID), key: string(key.DID()),
			handle: handle, pds: pds, tokens: key.As(created.DID),
		}
		return account, holderOf(name+"'s key", key)
	}
	newUser := func(name string, groups ...string) *person {
		claims := jwt.MapClaims{
			"iss": provider.Issuer(), "aud": audience, "sub": name, "groups": groups,
			"exp": time.Now().Add(time.Hour).Unix(),
		}
		token, err := provider.Keypair.SignJWT(claims)
		require.NoError(t, err)
		return &person{name: name, user: name, groups: groups, tokens: client.Token(token)}
	}

	c := &cast{
		admin: newKey("admin"), ann: newKey("ann"), bob: newKey("bob"), cat: newKey("cat"),
		kim: newUser("kim", "ops", "CN=Eng,DC=example"), lee: newUser("lee", "ops"),
		anonymous: &person{name: "anonymous"},
	}
	c.pat, c.patsKey = newAccount("pat", "pat.team.example.com", "https://one.example.com")
	c.quinn, _ = newAccount("quinn", "quinn.example.com", "https://two.example.com")
	c.uma = newUnreachable(t, "uma")
	return c
}

func newUnreachable(t *testing.T, name string) *person {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	t.Cleanup(host.Close)
	did := "did:web:" + strings.Replace(host.Listener.Addr().String(), ":", "%3A", 1)
	return &person{name: name, did: did, accountIsUnknown: true}
}

// everyone returns those who can call.
func (c *cast) everyone() []*person {
	return []*person{c.ann, c.bob, c.cat, c.pat, c.patsKey, c.quinn, c.kim, c.lee, c.admin, c.anonymous}
}

// id is what a control object calls the person. It is empty for an anonymous caller.
func (p *person) id() string {
	if p.user != "" {
		return "user:" + p.user
	}
	return p.did
}

// is reports whether the two are one person, whatever their tokens.
func (p *person) is(other *person) bool { return other != nil && p.id() == other.id() }

// memberNames returns the members of a team through which a deny covers the person.
func (p *person) memberNames() []grantee {
	isMember := func(g grantee) bool { return slices.Contains(memberKinds, g.kind()) }
	return where(p.names(), isMember)
}

var memberKinds = []string{"did", "user", "group"}

// names returns one grantee of each kind that covers the person in a deny.
func (p *person) names() []grantee {
	names := []grantee{"anyone", "*"}
	if p.id() != "" {
		names = append(names, grantee(p.id()))
	}
	if p.did != "" {
		method := p.did[:strings.LastIndex(p.did, ":")]
		const document = `{"id":"did:example:inline","verificationMethod":[{"id":"#k","type":"Multikey","publicKeyMultibase":%q}]}`
		names = append(names, grantee(method+":*"), grantee(fmt.Sprintf(document, strings.TrimPrefix(p.key, "did:key:"))))
	}
	if p.handle != "" {
		_, domain, _ := strings.Cut(p.handle, ".")
		names = append(names, grantee(p.key), grantee("handle:"+strings.ToUpper(p.handle)), grantee("handle:*."+domain), grantee("pds:"+p.pds))
	}
	for _, group := range p.groups {
		names = append(names, grantee("group:"+group))
	}
	return names
}

// subject is how a check names someone else.
type subject struct {
	DID    string   `json:"did,omitempty"`
	User   string   `json:"user,omitempty"`
	Groups []string `json:"groups,omitempty"`
}

// asSubject returns the person as the hub sees it when someone else asks. It signs
// nothing then, so it has no key unless its DID is one.
func (p *person) asSubject() *person {
	if p.key == p.did {
		return p
	}
	unsigned := *p
	unsigned.key = ""
	return &unsigned
}

func (p *person) subject() *subject { return &subject{DID: p.did, User: p.user, Groups: p.groups} }
