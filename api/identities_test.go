package api_test

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/mr-tron/base58"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/node"
)

func TestAGroupDenyHoldsHoweverTheGroupsAreSent(t *testing.T) {
	t.Parallel()
	type claims = map[string]any
	provider := identitytest.NewProvider(t)
	h := hubtest.Start(t, func(c *node.Config) {
		c.OIDCIssuer = provider.Issuer
		c.OIDCAudience = "caphub"
		c.OIDCAudienceClaim = "client_id"
		c.OIDCGroupsClaims = []string{"groups", "cognito:groups,/realm_access/roles"}
	})
	owner := h.NewOwner()
	owner.Do("PUT", "collections/plan", "x").Is(201)
	owner.Store(`"did":"*","path":"collections/*","allow":"R"`)
	owner.Store(`"did":"group:interns","path":"collections/*","deny":"R"`)
	read := func(more claims) *hubtest.Response {
		expires := time.Now().Add(time.Hour).Unix()
		all := claims{"iss": provider.Issuer, "client_id": "caphub", "sub": "ann", "exp": expires}
		maps.Copy(all, more)
		return owner.With("", client.Token(provider.Sign(nil, all))).Do("GET", "collections/plan", "")
	}
	var many []string
	for i := range 900 {
		many = append(many, fmt.Sprintf("%036d", i))
	}

	read(nil).Is(200)
	read(claims{"groups": many}).Is(200)
	read(claims{"groups": append(many, "interns")}).Is(403)
	read(claims{"cognito:groups": "interns"}).Is(403)
	read(claims{"groups": []string{"staff"}, "realm_access": claims{"roles": []string{"interns"}}}).Is(403)
	read(claims{"hasgroups": true}).Fails(401, "invalid_token")
	overage := claims{"_claim_names": claims{"groups": "src1"}, "_claim_sources": claims{"src1": claims{}}}
	require.Contains(t, read(overage).Fails(401, "invalid_token").Get("detail"), "groups were left out")

	for want, change := range map[string]func(*node.Config){
		"need --oidc-issuer":               func(c *node.Config) { c.OIDCIssuer = "" },
		`--oidc-groups-claim "":`:          func(c *node.Config) { c.OIDCGroupsClaims = []string{""} },
		`--oidc-groups-claim " roles":`:    func(c *node.Config) { c.OIDCGroupsClaims = []string{" roles"} },
		`"/a~b": it is not a JSON Pointer`: func(c *node.Config) { c.OIDCAudienceClaim = "/a~b" },
	} {
		config := h.Config
		change(&config)
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		_, err = node.New(t.Context(), config, listener)
		require.ErrorContains(t, err, want)
		require.NoError(t, listener.Close())
	}
}

func TestATokenMayBeAddressedToTheHubsService(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t)
	owner := h.NewOwner()
	key, err := keys.Generate(keys.ES256K)
	require.NoError(t, err)
	send := func(audience string) *hubtest.Response {
		token, err := key.Token(key.Public().DID(), audience, time.Now(), time.Hour)
		require.NoError(t, err)
		return owner.With("", client.Token(token)).Do("GET", "grants", "")
	}
	service := owner.Do("GET", "/.well-known/did.json", "").Is(200).Get("service/0/id")
	send(service).Is(200)
	send(strings.Replace(service, "127.0.0.1", "localhost", 1)).Is(200)
	for _, audience := range []string{
		string(h.DID) + "#key", string(h.DID) + "#atproto_pds", string(h.DID) + "#", service + "x", service + "/",
		"#hub", h.PublicURL + "#hub", "did:web:other.test#hub",
	} {
		send(audience).Fails(401, "invalid_token")
	}
}

// publishDocument serves a did:web whose document has these members beside its id.
func publishDocument(t *testing.T, format string, args ...any) capspec.DID {
	server := httptest.NewUnstartedServer(nil)
	did, err := identity.WebDID("http://" + server.Listener.Addr().String())
	require.NoError(t, err)
	document := fmt.Sprintf(`{"id":%q,%s}`, did, fmt.Sprintf(format, args...))
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, document) })
	server.Start()
	t.Cleanup(server.Close)
	return did
}

func TestDocumentsWorkAsTheyArePublished(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t)
	owner := h.NewOwner()
	key, err := keys.Generate(keys.ES256K)
	require.NoError(t, err)
	multicodec, err := base58.Decode(key.Public().Multibase()[1:])
	require.NoError(t, err)
	method := fmt.Sprintf(`{"id":"#owner","type":"Secp256k1VerificationKey2018","publicKeyHex":"%x"}`, multicodec[2:])
	as := func(did capspec.DID) *hubtest.Caller {
		token, err := key.Token(string(did), h.PublicURL, time.Now(), time.Hour)
		require.NoError(t, err)
		return owner.With(did, client.Token(token))
	}
	kim := as(publishDocument(t, `"publicKey":[%s],
		"authentication":[{"type":"Secp256k1SignatureAuthentication2018","publicKey":"#owner"}],
		"service":[
			{"id":"#backup","type":"AtprotoPersonalDataServer","serviceEndpoint":"https://fine.test"},
			{"id":"#atproto_pds","type":"AtprotoPersonalDataServer","serviceEndpoint":"https://barred.test"},
			{"id":"#hub","type":"IdentityHub","serviceEndpoint":{"instances":[%q]}}]`, method, h.PublicURL))

	owner.Allow(kim, "collections/*", "R")
	require.Equal(t, "granted", kim.Reason("R", "collections/a"))
	owner.Store(`"did":"pds:https://barred.test","path":"collections/a","deny":"R"`)
	require.Equal(t, "denied", kim.Reason("R", "collections/a"))

	home := kim.With(kim.DID, kim.Tokens)
	home.Owner = capspec.DID(strings.ReplaceAll(string(kim.DID), "%", "%25"))
	home.Store(`"did":%q,"path":"collections/notifications/*","allow":"C"`, h.DID)
	owner.Store(`"did":%q,"path":"collections/news","ext":{"callbacks":[{"events":"C","did":%[1]q}]}`, kim.DID)
	owner.Do("PUT", "collections/news", "x").Is(201)
	require.Equal(t, []string{"201"}, settled(t, owner).Each("attempts/0/status"))

	unlisted := as(publishDocument(t, `"verificationMethod":[%s],"assertionMethod":["#owner"]`, method))
	detail := unlisted.Do("GET", "grants", "").Fails(401, "invalid_token").Get("detail")
	require.Contains(t, detail, `"#owner" was passed over: it is not listed under "authentication"`)
}
