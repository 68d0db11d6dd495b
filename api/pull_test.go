package api_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

func pullSubscription(grantee *hubtest.Caller, path string) string {
	return fmt.Sprintf(`"did":%q,"path":%q,"ext":{"callbacks":[{"events":"C","pull":true}]}`, grantee.DID, path)
}

func pull(caller *hubtest.Caller, id, members string) *hubtest.Response {
	return caller.Do("POST", "capabilities/"+id+"/pull", "{"+members+"}")
}

const pulledPath = "notification/data/path"

func TestPulledNotificationsComeOldestFirstUntilTheyAreAcknowledged(t *testing.T) {
	h, owner, alice := start(t)
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	require.Equal(t, "[]", string(pull(alice, id, "").Is(200).Body))
	for _, name := range []string{"c", "a", "b"} {
		owner.Do("PUT", "collections/"+name, `{"content":"private"}`).Is(201)
	}
	require.Equal(t, "pull", awaitWaits(t, owner, map[string]int{"pull": 3}).Get("0/target"))

	first := pull(alice, id, `"limit":2`).Is(200)
	require.Equal(t, []string{"collections/c", "collections/a"}, first.Each(pulledPath))
	require.Equal(t, []string{"asset.created", id}, []string{first.Get("0/notification/type"), first.Get("0/notification/data/cap_id")})
	require.NotContains(t, string(first.Body), "private")
	awaitWaits(t, owner, map[string]int{"pull": 1, "ack": 2})

	ack := fmt.Sprintf(`"ack":[%q,%q,"no id"]`, first.Get("0/id"), uuid.New())
	require.Empty(t, pull(alice, id, ack+`,"limit":0`).Is(200).Each("id"))
	require.Equal(t, []string{"collections/b"}, pull(alice, id, ack).Is(200).Each(pulledPath))
	require.Equal(t, []string{"pending", "pending", "delivered"}, owner.List("deliveries", "status"))

	_, err := connect(t, h).Exec(t.Context(), `UPDATE deliveries SET leased_until = timezone('UTC', timezone('UTC', leased_until) - interval '1 minute')`)
	require.NoError(t, err)
	again := pull(alice, id, "").Is(200)
	require.Equal(t, []string{"collections/a", "collections/b"}, again.Each(pulledPath))
	require.Equal(t, first.Get("1/id"), again.Get("0/id"))

	owner.Do("POST", "deliveries/"+first.Get("0/id")+"/replay", "").Is(202)
	require.Equal(t, []string{"collections/c"}, pull(alice, id, "").Is(200).Each(pulledPath))
}

func TestAWaitingPullHearsOfAWriteOnAnyNode(t *testing.T) {
	h, owner, alice := start(t)
	id := uuid.MustParse(owner.Store("%s", pullSubscription(alice, "collections/*")))
	for _, writer := range []*hubtest.Caller{owner, owner.At(h.Another())} {
		var writing sync.WaitGroup
		writing.Go(func() {
			time.Sleep(100 * time.Millisecond) // either order must work
			write(writer, 1)
		})
		pulled, err := alice.Pull(t.Context(), id, client.PullOptions{Wait: time.Minute})
		writing.Wait()
		require.NoError(t, err)
		require.Len(t, pulled, 1)
		require.NoError(t, alice.Acknowledge(t.Context(), id, pulled[0].ID))
	}
	require.Equal(t, []string{"delivered", "delivered"}, owner.List("deliveries", "status"))
}

func TestPullsAtOnceGetNoNotificationTwice(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	write(owner, 40)
	var mu sync.Mutex
	var got []string
	race(8, func(int) *hubtest.Response {
		response := pull(alice, id, `"limit":5`).Is(200)
		mu.Lock()
		defer mu.Unlock()
		got = append(got, response.Each("id")...)
		return response
	})
	require.ElementsMatch(t, owner.List("deliveries", "id"), got)
}

func TestOnlyItsGranteeOrAnAdminPullsASpec(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	id, bobs := owner.Store("%s", pullSubscription(alice, "collections/*")), owner.Store("%s", pullSubscription(bob, "profile"))
	anyones := owner.Store(`"did":"*","path":"collections/*","ext":{"callbacks":[{"events":"C","pull":true}]}`)
	write(owner, 1)
	ack := fmt.Sprintf(`"ack":[%q]`, owner.List("deliveries?cap_id="+id, "id")[0])

	for _, other := range []string{id, anyones, uuid.NewString()} {
		pull(bob, other, ack).Fails(403, "no_grant")
	}
	pull(bob, bobs, ack).Is(200)
	owner.Allow(bob, ".hub/deliveries", "R")
	pull(bob, id, "").Fails(403, "no_grant")
	owner.Allow(bob, ".hub/deliveries", "U")
	deny := owner.Store(`"did":%q,"path":"collections/*","deny":"R"`, bob.DID)
	pull(bob, id, "").Fails(403, "denied")
	owner.Do("DELETE", "capabilities/"+deny, "").Is(204)
	require.Len(t, pull(bob, id, "").Is(200).Each("id"), 1)
}

func TestAPulledNotificationPassesTheCheckOfAWebhook(t *testing.T) {
	h, _, _ := start(t)
	for reason, c := range map[string]struct {
		end    func(owner, alice *hubtest.Caller, path, spec string)
		status int
	}{
		"revoked": {func(owner, _ *hubtest.Caller, path, _ string) { owner.Do("DELETE", path, "").Is(204) }, 403},
		"expired": {func(owner, _ *hubtest.Caller, path, spec string) {
			owner.Do("PUT", path, `{"expires_at":"`+time.Now().Format(time.RFC3339Nano)+`",`+spec+`}`).Is(200)
		}, 200},
		"denies": {func(owner, alice *hubtest.Caller, _, _ string) {
			owner.Store(`"did":%q,"path":"collections/*","deny":"R"`, alice.DID)
		}, 200},
		"no longer has this callback": {func(owner, _ *hubtest.Caller, path, spec string) {
			owner.Do("PUT", path, "{"+strings.Replace(spec, `"pull":true`, `"uri":"http://127.0.0.1:9"`, 1)+"}").Is(200)
		}, 409},
	} {
		t.Run(reason, func(t *testing.T) {
			owner := h.NewOwner().In(t)
			alice := owner.NewCaller()
			spec := pullSubscription(alice, "collections/*")
			id := owner.Store("%s", spec)
			write(owner, 1)
			c.end(owner, alice, "capabilities/"+id, spec)
			require.NotContains(t, string(pull(alice, id, "").Is(c.status).Body), "collections/")
			log := settled(t, owner)
			require.Equal(t, "cancelled", log.Get("0/status"))
			require.Contains(t, log.Get("0/attempts/0/error"), reason)
		})
	}
}

func TestANewGranteePullsNothingOfTheOldOnes(t *testing.T) {
	_, owner, alice := start(t)
	bob := owner.NewCaller()
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	write(owner, 1)
	owner.Do("PUT", "capabilities/"+id, "{"+pullSubscription(bob, "collections/*")+"}").Is(200)
	owner.Do("PUT", "collections/new", "x").Is(201)
	pull(alice, id, "").Fails(403, "no_grant")
	require.Equal(t, []string{"collections/new"}, pull(bob, id, `"limit":1`).Is(200).Each(pulledPath))
}

func TestAWaitingPullEndsWithItsSpec(t *testing.T) {
	_, owner, alice := start(t)
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	var revoking sync.WaitGroup
	revoking.Go(func() {
		time.Sleep(100 * time.Millisecond) // either order must work
		owner.Do("DELETE", "capabilities/"+id, "").Is(204)
	})
	pull(alice, id, `"wait":"60s"`).Fails(403, "no_grant")
	revoking.Wait()
}

func TestADeniedKeyPullsNothingAndCostsItsOwnerNothing(t *testing.T) {
	h, owner, _ := start(t)
	account := h.Directory.Create("", "")
	id := owner.Store("%s", pullSubscription(owner.As(account), "collections/*"))
	write(owner, 1)
	deny := owner.Store(`"did":%q,"path":"*","deny":"R"`, account.Key().Public().DID())
	pull(owner.As(account), id, "").Fails(403, "denied")
	owner.Do("DELETE", "capabilities/"+deny, "").Is(204)
	require.Len(t, pull(owner.As(account), id, "").Is(200).Each("id"), 1)
}

func TestRetentionEndsWhatIsNeverPulled(t *testing.T) {
	h, owner, alice := start(t)
	owner.Store("%s", pullSubscription(alice, "collections/*"))
	write(owner, 1)
	h.Another(func(c *node.Config) { c.DeliveryRetention = time.Nanosecond })
	hubtest.Eventually(t, "the delivery is gone", func() bool { return len(owner.List("deliveries", "id")) == 0 })
}

func TestBadPullsAndPullCallbacks(t *testing.T) {
	_, owner, alice := start(t)
	for _, members := range []string{
		`"pull":true,"uri":"https://a.test"`, `"pull":true,"did":"did:web:a.test"`, `"pull":false`, `"pull":"true"`, `"pull":true,"headers":{"A":"b"}`,
	} {
		owner.Do("POST", "capabilities", `{"did":"*","path":"a","ext":{"callbacks":[{"events":"C",`+members+`}]}}`).Fails(422, "invalid")
	}
	id := owner.Store("%s", pullSubscription(alice, "collections/*"))
	for members, pointer := range map[string]string{
		`"ack":"a"`: "/ack", `"ack":[1]`: "/ack/0", `"wait":"61s"`: "/wait",
		`"limit":-1`: "/limit", `"limit":1001`: "/limit", `"acks":[]`: "/acks",
	} {
		pull(alice, id, members).Invalid(pointer)
	}
	pull(owner, uuid.NewString(), "").Fails(404, "not_found")
}
