package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func subscription(grantee *hubtest.Caller, path, events, uri string) string {
	return fmt.Sprintf(`"did":%q,"path":%q,"ext":{"callbacks":[{"events":%q,"uri":%q}]}`, grantee.DID, path, events, uri)
}

func signedWith(t *testing.T, hook *hubtest.Webhook, secret string) bool {
	verifier, err := webhooks.NewWebhook(secret)
	require.NoError(t, err)
	return verifier.Verify(hook.Body, hook.Header) == nil
}

// settled waits until no delivery is pending, and returns the log.
func settled(t *testing.T, owner *hubtest.Caller) (log *hubtest.Response) {
	hubtest.Eventually(t, "no delivery is pending", func() bool {
		log = owner.Do("GET", "deliveries", "").Is(200)
		return !slices.Contains(log.Each("status"), "pending")
	})
	return log
}

func TestEveryOperationIsNotified(t *testing.T) {
	_, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	id := owner.Store("%s", subscription(alice, "collections/*", "CRUD", subscriber.URL))
	secret := alice.Do("GET", "capabilities/"+id+"/secret", "").Is(200).Get("secret")

	for _, step := range [][3]string{{"PUT", "created", "1"}, {"GET", "read", "1"}, {"PATCH", "updated", "2"}, {"DELETE", "deleted", "3"}} {
		owner.Do(step[0], "collections/1", `{"content":"private"}`)
		hook := subscriber.Next().Answer(204, "")
		require.True(t, signedWith(t, hook, secret))
		require.Equal(t, []string{"asset." + step[1], step[2], string(owner.DID), string(owner.DID), "collections/1", id},
			[]string{hook.Get("type"), hook.Get("data/object/version"), hook.Get("data/owner"),
				hook.Get("data/actor"), hook.Get("data/path"), hook.Get("data/cap_id")})
		require.NotContains(t, string(hook.Body), "private")
	}
	// What is refused, fails or lies elsewhere leaves no delivery.
	alice.Do("PUT", "collections/1", "x").Is(403)
	owner.Do("PUT", "collections/1", "x", "If-Match: *").Is(412)
	owner.Do("PUT", "profile", "x").Is(201)
	require.Equal(t, slices.Repeat([]string{"delivered"}, 4), settled(t, owner).Each("status"))
}

func TestFiltersChooseTheEvents(t *testing.T) {
	_, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	owner.Store(`%s,"object_filters":{"tags":"red"},"argument_filters":{"ward":"east"}`, subscription(alice, "*", "C", subscriber.URL))
	owner.Store(`"did":%q,"path":"*#f","deny":"R"`, alice.DID)
	owner.Do("PUT", "collections/1?ward=east", "{}").Is(201)
	owner.Do("PUT", "collections/2", "{}", `Hub-Object: {"tags":["red"]}`).Is(201)
	owner.Do("PUT", "collections/3?ward=east", "{}", `Hub-Object: {"tags":["red"]}`).Is(201)
	require.Empty(t, subscriber.Next().Answer(200, "").Get("data/object/size"), "a field is hidden")
	require.Equal(t, []string{"collections/3"}, settled(t, owner).Each("path"))
}

func TestRetriesKeepTheirIDAndAreLogged(t *testing.T) {
	_, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	id := owner.Store("%s", subscription(alice, "profile", "C", subscriber.URL))
	owner.Do("PUT", "profile", "x").Is(201)
	first := subscriber.Next().Answer(500, "oh\x00\xff"+strings.Repeat("!", 100_000))
	for _, status := range []int{302, 404} {
		again := subscriber.Next().Answer(status, "")
		require.Equal(t, first.Header.Get("Webhook-Id"), again.Header.Get("Webhook-Id"))
		require.Equal(t, first.Body, again.Body)
	}
	log := settled(t, owner)
	require.Equal(t, []string{"failed", first.Header.Get("Webhook-Id"), "500", "404"},
		[]string{log.Get("0/status"), log.Get("0/id"), log.Get("0/attempts/0/status"), log.Get("0/attempts/2/status")})
	require.Regexp(t, "^oh\uFFFD+!{500,512}$", log.Get("0/attempts/0/reply"))
	require.Len(t, owner.List("deliveries?status=failed&cap_id="+id, "id"), 1)
	require.Empty(t, owner.List("deliveries?status=delivered", "id"))

	owner.Do("POST", "deliveries/"+log.Get("0/id")+"/replay", "").Is(202)
	require.Equal(t, first.Header.Get("Webhook-Id"), subscriber.Next().Answer(200, "").Header.Get("Webhook-Id"))
	require.Equal(t, "200", settled(t, owner).Get("0/attempts/3/status"))
	owner.Do("POST", "deliveries/"+id+"/replay", "").Fails(404, "not_found")
}

func TestAQueuedDeliveryStopsWithItsPermission(t *testing.T) {
	h, _, _ := start(t)
	for reason, end := range map[string]func(owner, alice *hubtest.Caller, path, spec string){
		"revoked": func(owner, _ *hubtest.Caller, path, _ string) { owner.Do("DELETE", path, "").Is(204) },
		"expired": func(owner, _ *hubtest.Caller, path, spec string) {
			owner.Do("PUT", path, `{"expires_at":"`+time.Now().Format(time.RFC3339Nano)+`",`+spec+`}`).Is(200)
		},
		"denies": func(owner, alice *hubtest.Caller, _, _ string) {
			owner.Store(`"did":%q,"path":"*","deny":"R"`, alice.DID)
		},
		"denies the subscriber": func(owner, _ *hubtest.Caller, _, _ string) {
			owner.Store(`"did":"*","path":"*","deny":"R","object_filters":{"tags":"sealed"}`)
			owner.Do("PUT", "profile", "y", `Hub-Object: {"tags":"sealed"}`).Is(200)
		},
		"another grantee": func(owner, alice *hubtest.Caller, path, spec string) {
			owner.Do("PUT", path, "{"+strings.Replace(spec, string(alice.DID), "did:example:other", 1)+"}").Is(200)
		},
		"no longer has this callback": func(owner, _ *hubtest.Caller, path, spec string) {
			owner.Do("PUT", path, "{"+strings.Replace(spec, `"profile"`, `"stores/*"`, 1)+"}").Is(200)
		},
	} {
		t.Run(reason, func(t *testing.T) {
			owner, subscriber := h.NewOwner().In(t), hubtest.NewSubscriber(t)
			alice := owner.NewCaller()
			spec := subscription(alice, "profile", "C", subscriber.URL)
			id := owner.Store("%s", spec)
			owner.Do("PUT", "profile", "x").Is(201)
			hook := subscriber.Next()
			end(owner, alice, "capabilities/"+id, spec)
			hook.Answer(500, "")

			log := settled(t, owner)
			require.Equal(t, "cancelled", log.Get("0/status"))
			require.Contains(t, log.Get("0/attempts/1/error"), reason)
			owner.Do("POST", "deliveries/"+log.Get("0/id")+"/replay", "").Is(202)
			require.Equal(t, "cancelled", settled(t, owner).Get("0/status"))
			require.Zero(t, subscriber.Waiting())
		})
	}
}

func TestSecretsRotateWithAnOverlap(t *testing.T) {
	h, owner, alice := start(t)
	subscriber, bob := hubtest.NewSubscriber(t), owner.NewCaller()
	path := "capabilities/" + owner.Store("%s", subscription(alice, "profile", "CU", subscriber.URL))
	notify := func() *hubtest.Webhook {
		owner.Do("PUT", "profile", "x")
		return subscriber.Next().Answer(200, "")
	}
	old := alice.Do("GET", path+"/secret", "").Is(200).Get("secret")
	current := alice.Do("POST", path+"/secret", "").Is(200).Get("secret")
	require.NotEqual(t, old, current)
	hook := notify()
	require.True(t, signedWith(t, hook, old) && signedWith(t, hook, current))

	_, err := connect(t, h).Exec(t.Context(), `UPDATE specs SET old_secret_until = timezone('UTC', timezone('UTC', old_secret_until) - interval '1 day')`)
	require.NoError(t, err)
	hook = notify()
	require.True(t, !signedWith(t, hook, old) && signedWith(t, hook, current))

	rotated := alice.Do("POST", path+"/secret", "").Is(200).Get("secret")
	bob.Do("GET", path+"/secret", "").Fails(403, "no_grant")
	owner.Do("PUT", path, "{"+subscription(bob, "profile", "CU", subscriber.URL)+"}").Is(200)
	alice.Do("GET", path+"/secret", "").Fails(403, "no_grant")
	hook = notify()
	require.False(t, signedWith(t, hook, current) || signedWith(t, hook, rotated))
	require.True(t, signedWith(t, hook, bob.Do("GET", path+"/secret", "").Is(200).Get("secret")))
}

func TestA410ClosesAnEndpointUntilAReplay(t *testing.T) {
	_, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	id := owner.Store("%s", subscription(alice, "collections/*", "C", subscriber.URL))
	owner.Do("PUT", "collections/1", "x").Is(201)
	subscriber.Next().Answer(410, "")
	settled(t, owner)
	since := time.Now().Format(time.RFC3339Nano)
	owner.Do("PUT", "collections/2", "x").Is(201)
	require.Equal(t, []string{"failed", "failed"}, settled(t, owner).Each("status"))
	require.Zero(t, subscriber.Waiting())

	replayed := owner.Do("POST", "deliveries/replay", fmt.Sprintf(`{"cap_id":%q,"since":%q}`, id, since)).Is(202)
	require.JSONEq(t, `{"replayed":1,"reopened":1}`, string(replayed.Body))
	require.Equal(t, "collections/2", subscriber.Next().Answer(200, "").Get("data/path"))
	require.Equal(t, []string{"delivered", "failed"}, settled(t, owner).Each("status"))
	owner.Do("POST", "deliveries/replay", `{"capid":"x"}`).Invalid("/capid")
}

func TestTheGuardsRefusalIsLoggedAndFinal(t *testing.T) {
	t.Parallel()
	owner, subscriber := hubtest.Start(t, func(c *node.Config) { c.AllowOutbound = nil }).NewOwner(), hubtest.NewSubscriber(t)
	owner.Store("%s", subscription(owner, "profile", "C", subscriber.URL))
	owner.Do("PUT", "profile", "x").Is(201)
	log := settled(t, owner)
	require.Equal(t, "failed", log.Get("0/status"))
	require.Contains(t, log.Get("0/attempts/0/error"), "--allow-outbound")
	require.Empty(t, log.Get("0/attempts/1"))
	require.Zero(t, subscriber.Waiting())
}

func TestAHangingEndpointHoldsUpNoOther(t *testing.T) {
	_, owner, alice := start(t)
	hanging, healthy := hubtest.NewSubscriber(t), hubtest.NewSubscriber(t)
	owner.Store("%s", subscription(alice, ".hub/capabilities", "C", hanging.URL))
	const many = 1500 // more than a node has workers
	owner.Do("POST", "capabilities", "["+strings.Repeat(`{"did":"*","path":"a","allow":1},`, many)+"{"+subscription(alice, "profile", "C", healthy.URL)+"}]").Is(201)
	owner.Do("PUT", "profile", "x").Is(201)
	healthy.Next().Answer(200, "")
	require.LessOrEqual(t, hanging.Waiting(), 8)
}

func TestAStopReturnsTheDeliveriesInFlight(t *testing.T) {
	h, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	owner.Store("%s", subscription(alice, "profile", "C", subscriber.URL))
	owner.Do("PUT", "profile", "x").Is(201)
	unanswered := subscriber.Next()
	h.Stop()
	var leased int
	require.NoError(t, connect(t, h).QueryRow(t.Context(), `SELECT count(*) FROM deliveries WHERE leased_until IS NOT NULL`).Scan(&leased))
	require.Zero(t, leased)

	owner = owner.At(h.Another())
	require.Equal(t, unanswered.Body, subscriber.Next().Answer(200, "").Body)
	require.Equal(t, "200", settled(t, owner).Get("0/attempts/0/status"), "the stop must cost no attempt")
}

func TestTheLogIsKeptForASetTime(t *testing.T) {
	h, owner, alice := start(t)
	subscriber := hubtest.NewSubscriber(t)
	owner.Store("%s", subscription(alice, "collections/*", "C", subscriber.URL))
	owner.Do("PUT", "collections/done", "x").Is(201)
	subscriber.Next().Answer(200, "")
	settled(t, owner)
	owner.Do("PUT", "collections/pending", "x").Is(201)
	subscriber.Next()

	h.Another(func(c *node.Config) { c.DeliveryRetention = time.Nanosecond })
	hubtest.Eventually(t, "only the pending delivery is left", func() bool {
		return slices.Equal(owner.List("deliveries", "path"), []string{"collections/pending"})
	})
}

func TestChangesOfRulesAndReportedEventsAreNotified(t *testing.T) {
	_, owner, service := start(t)
	subscriber := hubtest.NewSubscriber(t)
	owner.Allow(service, ".hub/events", "X")
	owner.Store("%s", subscription(service, "*", "CUD", subscriber.URL))
	owner.Store("%s", subscription(service, ".hub/capabilities", "CD", subscriber.URL))

	id := owner.Allow(service, "a", "R")
	hook := subscriber.Next().Answer(200, "")
	require.Equal(t, []string{"asset.created", ".hub/capabilities", id}, []string{hook.Get("type"), hook.Get("data/path"), hook.Get("data/object/id")})
	owner.Do("DELETE", "capabilities/"+id, "").Is(204)
	require.Equal(t, "asset.deleted", subscriber.Next().Answer(200, "").Get("type"))

	const event = `{"id":"e-1","event":"updated","path":"repos/app","actor":"did:example:kim","object":{"version":7}}`
	require.Equal(t, map[int]int{202: 5}, race(5, func(int) *hubtest.Response { return service.Do("POST", "events", event) }))
	hook = subscriber.Next().Answer(200, "")
	require.Equal(t, []string{"did:example:kim", "7"}, []string{hook.Get("data/actor"), hook.Get("data/object/version")})
	service.Do("POST", "events", strings.Replace(event, "repos/app", ".hub/capabilities", 1)).Invalid("/path")
	service.Do("POST", "events", strings.Replace(event, "updated", "moved", 1)).Invalid("/event")
	require.Len(t, settled(t, owner).Each("id"), 3)
}

func TestExtensions(t *testing.T) {
	_, owner, alice := start(t)
	extension, subscriber := hubtest.NewSubscriber(t), hubtest.NewSubscriber(t)
	owner.Do("PUT", "extensions/rpc", `{"uri":"`+extension.URL+`"}`).Is(201)
	owner.Store(`"did":%q,"path":"extensions/*","allow":"X","argument_filters":{"action":"invokeRPC"}`, alice.DID)
	owner.Store("%s", subscription(owner, "extensions/rpc", "X", subscriber.URL))
	secret := owner.Do("GET", "secrets/extensions/rpc", "").Is(200).Get("secret")
	execute := func(status int, answer string) (*hubtest.Webhook, *hubtest.Response) {
		forwarded := make(chan *hubtest.Webhook, 1)
		go func() { forwarded <- extension.Next().Answer(status, answer) }()
		response := alice.Do("POST", "", `{"action":"invokeRPC","path":"extensions/rpc","data":[1],"n":2}`)
		return <-forwarded, response
	}

	hook, response := execute(200, `{"sum":3}`)
	require.Equal(t, "3", response.Is(200).Get("data/sum"))
	require.True(t, signedWith(t, hook, secret))
	require.JSONEq(t, `{"actor":"`+string(alice.DID)+`","envelope":{"operation":"X","action":"invokeRPC","path":"extensions/rpc","data":[1],"n":2}}`, string(hook.Body))
	require.Equal(t, "asset.executed", subscriber.Next().Answer(200, "").Get("type"))

	rotated := owner.Do("POST", "secrets/extensions/rpc", "").Is(200).Get("secret")
	hook, response = execute(500, "broken")
	require.True(t, rotated != secret && signedWith(t, hook, secret) && signedWith(t, hook, rotated))
	require.Contains(t, response.Fails(502, "upstream_failed").Get("detail"), "500: broken")
	_, response = execute(200, strings.Repeat("1", 1<<20+1))
	require.Contains(t, response.Fails(502, "upstream_failed").Get("detail"), "1 MiB")
	alice.Do("POST", "", `{"action":"invokeRPC","path":"extensions/rpc"}`).Fails(504, "upstream_timeout")
	alice.Do("POST", "", `{"action":"other","path":"extensions/rpc"}`).Fails(403, "no_grant")
	alice.Do("POST", "", `{"action":"invokeRPC","path":"extensions/none"}`).Fails(404, "not_found")
	require.Len(t, settled(t, owner).Each("id"), 1)
}

func TestTwoHubsNotifyEachOtherWithoutLooping(t *testing.T) {
	east, _, _ := start(t)
	west := hubtest.Start(t, func(c *node.Config) { c.PLCURL = east.Directory.URL })
	hubs := []*hubtest.Hub{east, west}
	var owners []*hubtest.Caller
	for _, h := range hubs {
		account := east.Directory.Create("", "")
		account.SetService("IdentityHub", h.PublicURL)
		owner := h.NewOwner().As(account)
		owner.Owner = account.DID
		owners = append(owners, owner)
	}
	for i, owner := range owners {
		owner.Store(`"did":%q,"path":"collections/notifications/*","allow":"C"`, hubs[1-i].DID)
		owner.Store(`"did":%q,"path":"collections/*","ext":{"callbacks":[{"events":"C","did":%[1]q}]}`, owners[1-i].DID)
	}
	owners[0].Do("PUT", "collections/news", "x").Is(201)

	hubtest.Eventually(t, "the loop is cut", func() bool { return len(owners[1].List("deliveries?status=failed", "id")) == 1 })
	require.Equal(t, []string{"508", "201"}, settled(t, owners[1]).Each("attempts/0/status"))
	first := settled(t, owners[0]).Get("1/id")
	stored := owners[1].Do("GET", "collections/notifications/"+first, "").Is(200)
	require.Equal(t, "collections/news", stored.Get("data/path"))
	require.Contains(t, stored.Header.Get("Hub-Object"), string(east.DID))

	owners[0].Do("POST", "deliveries/"+first+"/replay", "").Is(202)
	log := settled(t, owners[0])
	require.Equal(t, []string{"delivered", "412"}, []string{log.Get("1/status"), log.Get("1/attempts/1/status")})
}
