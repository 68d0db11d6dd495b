package api_test

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/store"
)

// keyedHub is two nodes of one hub, and an owner with a listing of two pages.
type keyedHub struct {
	t     *testing.T
	first *hubtest.Hub
	// nodes is the owner at each node.
	nodes []*hubtest.Caller
}

func startKeyedHub(t *testing.T) *keyedHub {
	h, owner, _ := start(t)
	owner.Do("PUT", "collections/a", "x").Is(201)
	owner.Do("PUT", "collections/b", "x").Is(201)
	return &keyedHub{t: t, first: h, nodes: []*hubtest.Caller{owner, owner.At(h.Another())}}
}

func (k *keyedHub) rotate(r hubkeys.Rotation) {
	db, err := store.Attach(k.t.Context(), k.first.Config.DatabaseURL)
	require.NoError(k.t, err)
	defer db.Close()
	_, err = hubkeys.Rotate(k.t.Context(), db, r)
	require.NoError(k.t, err)
}

func (k *keyedHub) sql(statement string, args ...any) {
	conn, err := pgx.Connect(k.t.Context(), k.first.Config.DatabaseURL)
	require.NoError(k.t, err)
	defer conn.Close(k.t.Context())
	_, err = conn.Exec(k.t.Context(), statement, args...)
	require.NoError(k.t, err)
}

// pass makes the keys older, as if that much time had gone by.
func (k *keyedHub) pass(span time.Duration) {
	k.sql(`UPDATE hub_keys SET created_at = created_at - $1::interval, signs_from = signs_from - $1::interval`, span)
}

// awaitKeys waits until each node's DID document lists the keys with these fragments.
func (k *keyedHub) awaitKeys(fragments ...string) {
	for _, at := range k.nodes {
		hubtest.Eventually(k.t, "a node lists "+strings.Join(fragments, ", "), func() bool {
			var listed []string
			for _, id := range at.Do("GET", "/.well-known/did.json", "").Is(200).Body.Member("authentication").Elements() {
				_, fragment, _ := strings.Cut(id.Text(), "#")
				listed = append(listed, fragment)
			}
			return slices.Equal(fragments, listed)
		})
	}
}

// certificatesAt returns a node's bundle, each certificate as a token's x5c has it.
func certificatesAt(t *testing.T, at *hubtest.Caller) (bundle []string) {
	rest := []byte(at.Do("GET", "/auth/cert.pem", "").Is(200).Body)
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		_, err := x509.ParseCertificate(block.Bytes)
		require.NoError(t, err, "the bundle holds only certificates")
		bundle = append(bundle, base64.StdEncoding.EncodeToString(block.Bytes))
	}
	return bundle
}

// requireRegistry requires each node to publish the certificates, and to sign with the first.
func (k *keyedHub) requireRegistry(certificates ...string) {
	k.t.Helper()
	for _, at := range k.nodes {
		require.Equal(k.t, certificates, certificatesAt(k.t, at))
		signed := at.Do("GET", "/auth/token", "").Is(200).Get("token")
		token, _, err := jwt.NewParser().ParseUnverified(signed, jwt.MapClaims{})
		require.NoError(k.t, err)
		require.Equal(k.t, []any{certificates[0]}, token.Header["x5c"])
	}
}

var cursorInLink = regexp.MustCompile(`cursor=[^>]+`)

// secondPage returns the path of the listing's second page, with a new cursor.
func (k *keyedHub) secondPage() string {
	link := k.nodes[0].Do("GET", "collections/?limit=1", "").Is(200).Header.Get("Link")
	require.Regexp(k.t, cursorInLink, link)
	return "collections/?" + cursorInLink.FindString(link)
}

func (k *keyedHub) requireStatus(status int, path string) {
	k.t.Helper()
	for _, at := range k.nodes {
		at.Do("GET", path, "").Is(status)
	}
}

func TestRunningNodesFollowARotation(t *testing.T) {
	k := startKeyedHub(t)
	k.awaitKeys("key")
	oldCertificate := certificatesAt(t, k.nodes[0])[0]
	oldPage := k.secondPage()

	k.rotate(hubkeys.Rotation{Names: hubkeys.Names(), After: new(time.Hour)})
	k.awaitKeys("key", "key-2")
	newCertificate := certificatesAt(t, k.nodes[0])[1]
	k.requireRegistry(oldCertificate, newCertificate)
	waitingPage := k.secondPage()

	k.pass(time.Hour)
	k.awaitKeys("key-2", "key")
	k.requireRegistry(newCertificate, oldCertificate)
	k.requireStatus(200, oldPage)
	newPage := k.secondPage()

	k.pass(7 * 24 * time.Hour)
	k.awaitKeys("key-2")
	k.requireRegistry(newCertificate)
	k.requireStatus(400, oldPage)
	k.requireStatus(400, waitingPage)
	k.requireStatus(200, newPage)

	k.rotate(hubkeys.Rotation{Names: hubkeys.Names(), Leaked: true})
	k.awaitKeys("key-3")
	require.NotContains(t, certificatesAt(t, k.nodes[1]), newCertificate)
	k.requireStatus(400, newPage)
	k.requireStatus(200, k.secondPage())
}

// A first page of a search opens no cursor, so it may be a node's first use of the keys since a leak.
func TestTheFirstPageOfASearchIsSealedWithTheNewKey(t *testing.T) {
	k := startKeyedHub(t)
	idle, other := k.nodes[0], k.nodes[1]
	for range 2 {
		idle.Allow(idle.NewCaller(), "collections/a", "R")
	}
	search := func(at *hubtest.Caller, token string) *hubtest.Response {
		return at.Do("POST", "access/v1/search/subject", `{"subject":{"type":"did"},"action":{"name":"read"},
			"resource":{"type":"collections","id":"a"},"page":{"limit":1,"token":"`+token+`"}}`, asJSON).Is(200)
	}
	k.rotate(hubkeys.Rotation{Names: hubkeys.Names(), Leaked: true})
	time.Sleep(hubkeys.MaxAge) // Polling would be a use of the keys.
	token := search(idle, "").Get("page/next_token")
	require.NotEmpty(t, token)
	search(other, token)
}

func TestAnotherHubTakesNotificationsThroughARotation(t *testing.T) {
	k := startKeyedHub(t)
	other := hubtest.Start(t, func(c *node.Config) { c.PLCURL = k.first.Directory.URL })
	account := k.first.Directory.Create("", "")
	account.SetService("IdentityHub", other.PublicURL)
	recipient := other.NewOwner().As(account)
	recipient.Owner = account.DID
	recipient.Store(`"did":"*","path":"collections/notifications/*","allow":"C"`)
	owner := k.nodes[0]
	owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[{"events":"U","did":%[1]q}]}`, account.DID)
	notify := func() {
		owner.Do("PUT", "collections/a", "y").Is(200)
		require.Equal(t, "201", settled(t, owner).Get("0/attempts/0/status"))
	}

	k.rotate(hubkeys.Rotation{Names: []hubkeys.Name{hubkeys.Identity}})
	k.awaitKeys("key", "key-2")
	notify()
	k.pass(time.Hour)
	k.awaitKeys("key-2")
	notify()
}

func TestNotificationsAreSignedWithTheKeyWhoseTurnItIs(t *testing.T) {
	k := startKeyedHub(t)
	subscriber := hubtest.NewSubscriber(t)
	hub, err := url.Parse(subscriber.URL)
	require.NoError(t, err)
	account := k.first.Directory.Create("", "")
	account.SetService("IdentityHub", "http://"+hub.Host)
	owner := k.nodes[0]
	owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[{"events":"U","did":%[1]q}]}`, account.DID)
	requireFirstKeySigns := func() {
		owner.Do("PUT", "collections/a", "y").Is(200)
		token := strings.TrimPrefix(subscriber.Next().Answer(201, "").Header.Get("Authorization"), "Bearer ")
		dot := strings.LastIndexByte(token, '.')
		signature, err := base64.RawURLEncoding.DecodeString(token[dot+1:])
		require.NoError(t, err)
		document := owner.Do("GET", "/.well-known/did.json", "").Is(200)
		key, err := keys.FromDID("did:key:" + document.Get("verificationMethod/0/publicKeyMultibase"))
		require.NoError(t, err)
		require.NoError(t, key.Verify([]byte(token[:dot]), signature))
	}

	k.rotate(hubkeys.Rotation{Names: []hubkeys.Name{hubkeys.Identity}})
	k.awaitKeys("key", "key-2")
	requireFirstKeySigns()
	k.pass(10 * time.Minute)
	k.awaitKeys("key-2", "key")
	requireFirstKeySigns()
}

func TestANodeThatCannotReadTheKeysPublishesNoneAndStillChecks(t *testing.T) {
	k := startKeyedHub(t)
	owner := k.nodes[0]
	account := k.first.Directory.Create("", "")
	subscriber := hubtest.NewSubscriber(t)
	account.SetService("IdentityHub", subscriber.URL)
	owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[{"events":"U","did":%[1]q}]}`, account.DID)

	k.sql(`ALTER TABLE hub_keys RENAME TO out_of_reach`)
	for _, at := range k.nodes {
		for _, path := range []string{"/.well-known/did.json", "/auth/cert.pem", "/auth/token"} {
			hubtest.Eventually(t, path+" fails", func() bool { return at.Do("GET", path, "").Status >= 500 })
		}
	}
	require.Equal(t, "owner", owner.Reason("R", "collections/a"))

	// The schedule has three attempts, and a fault of the hub's own does not end the delivery with them.
	owner.Do("PUT", "collections/a", "y").Is(200)
	hubtest.Eventually(t, "a third attempt is made", func() bool {
		return strings.Contains(owner.Do("GET", "deliveries", "").Get("0/attempts/2/error"), "could not read its own key")
	})
	k.sql(`ALTER TABLE out_of_reach RENAME TO hub_keys`)
	k.awaitKeys("key")
	subscriber.Next().Answer(201, "")
	require.Equal(t, "delivered", settled(t, owner).Get("0/status"))
}

func TestKeysAreRotatedOnlyInAHubOfThisVersion(t *testing.T) {
	k := startKeyedHub(t)
	_, err := store.Attach(t.Context(), pgtest.PlainURL(t))
	require.ErrorContains(t, err, "the database holds no hub")

	k.sql(`DELETE FROM caphub_migrations WHERE version_id > 7`)
	_, err = store.Attach(t.Context(), k.first.Config.DatabaseURL)
	require.ErrorContains(t, err, "schema version 7")
}
