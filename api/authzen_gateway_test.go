package api_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/node"
)

func authzenStrict(c *node.Config) { c.AuthZENStrict = true }

// allowMethod lets a grantee use one HTTP method on the paths of a pattern.
func allowMethod(owner *hubtest.Caller, grantee, method, pattern string) {
	owner.Store(`"did":%q,"path":%q,"allow":"X","argument_filters":{"action":%q}`, grantee, pattern, method)
}

// gatewayRequest returns the members of what a gateway asks.
func gatewayRequest(user, method, kind, id string) string {
	return fmt.Sprintf(`"subject":{"type":"identity","id":%q},"action":{"name":%q},"resource":{"type":%q,"id":%q}`,
		user, method, kind, id)
}

// The OpenID Foundation's interop scenario for API gateways.
func TestAuthZENGatewayVectors(t *testing.T) {
	data, err := os.ReadFile(hubtest.Vector(t, "authzen/gateway-decisions.json"))
	if os.IsNotExist(err) {
		t.Skip("the public test files have no authzen/gateway-decisions.json")
	}
	require.NoError(t, err)
	h, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	allowMethod(owner, "*", "GET", "route/users/{userId}")
	allowMethod(owner, "*", "GET", "route/todos")
	// The scenario's ids count up in one digit, and the first three people may write.
	for n := range 3 {
		id := fmt.Appendf(nil, "\n$fd%d614d3-c39a-4781-b7bd-8b96f5a5100d\x12\x05local", n)
		user := "user:" + base64.StdEncoding.EncodeToString(id)
		allowMethod(owner, user, "POST", "route/todos")
		allowMethod(owner, user, "PUT", "route/todos/{todoId}")
		allowMethod(owner, user, "DELETE", "route/todos/{todoId}")
	}

	cases := jsondoc.Value(bytes.TrimSpace(data)).Member("evaluation")
	require.Equal(t, 25, cases.Len())
	for _, asker := range []*hubtest.Caller{gateway, gateway.At(h.Another(authzenStrict))} {
		for _, c := range cases.Elements() {
			answer := asker.Do("POST", "access/v1/evaluation", string(c.Member("request")), asJSON).Is(200)
			require.Equal(t, c.Member("expected").Text(), answer.Get("decision"), "%s", c)
		}
	}
}

func TestAuthZENDecidesOnRoutesAndURLs(t *testing.T) {
	h, owner, gateway := start(t)
	owner.Allow(gateway, ".hub/check", "X")
	allowMethod(owner, "*", "GET", "route")
	allowMethod(owner, "*", "GET", "route/*.css")
	allowMethod(owner, "*", "GET", "route/shop/*")
	allowMethod(owner, "user:kim", "PUT", "route/orders/{orderId}")
	allowMethod(owner, "user:kim", "GET", "uri/https:/example.com/*")
	owner.Store(`"did":"*","path":"route/shop/till","deny":"X"`)
	owner.Store(`"did":"*","path":"route/shop/café:x","deny":"X"`)
	owner.Store(`"did":"*","path":"route/news","allow":"X"`)
	owner.Store(`"did":"*","path":"route/news\\?*","allow":"X"`)
	owner.Store(`"did":"*","path":"route/shop/stock#cost","deny":"R"`)

	for _, asker := range []*hubtest.Caller{gateway, gateway.At(h.Another(authzenStrict))} {
		ask := func(user, method, kind, id string) *hubtest.Response {
			return asker.Do("POST", "access/v1/evaluation", "{"+gatewayRequest(user, method, kind, id)+"}", asJSON)
		}
		for _, c := range []struct{ user, method, kind, id, reason string }{
			{"lee", "GET", "route", "/", "granted"},
			{"lee", "GET", "route", "/shop/hats/", "granted"},
			{"lee", "GET", "route", "/shop/hats?page=2", "granted"},
			{"lee", "POST", "route", "/shop/hats", "no_grant"},
			{"kim", "PUT", "route", "/orders/{orderId}", "granted"},
			{"kim", "PUT", "route", "/orders/7", "no_grant"},
			{"lee", "PUT", "route", "/orders/{orderId}", "no_grant"},
			{"kim", "GET", "uri", "https://example.com/a?b=c", "granted"},
			{"kim", "GET", "uri", "https://example.com.test/a", "no_grant"},
			// Another spelling of a route neither sheds a deny nor gains an allow.
			{"lee", "GET", "route", "/shop/till", "denied"},
			{"lee", "GET", "route", "/shop/till?x", "denied"},
			{"lee", "GET", "route", "/shop/%74ill", "denied"},
			{"lee", "GET", "route", "/shop/caf%c3%A9%3Ax", "denied"},
			{"lee", "GET", "route", "/news?page=2", "granted"},
			{"lee", "GET", "route", "/news-admin", "no_grant"},
			{"lee", "GET", "route", "/site.css", "granted"},
			{"lee", "GET", "route", "/orders?.css", "no_grant"},
		} {
			answer := ask(c.user, c.method, c.kind, c.id).Is(200)
			require.Equal(t, c.reason, answer.Get("context/reason"), c)
			require.Equal(t, fmt.Sprint(c.reason == "granted"), answer.Get("decision"), c)
		}
		for _, id := range []string{"/shop/../orders", "/shop/%2e%2e/orders", "/shop//till"} {
			require.Equal(t, "/resource/id", ask("lee", "GET", "route", id).Fails(400, "malformed").Get("pointer"))
		}
		require.Equal(t, `["cost"]`, ask("lee", "GET", "route", "/shop/stock?page=2").Get("context/omit"))
	}

	routes, _ := searchAll(gateway, "resource", gatewayRequest("lee", "GET", "route", ""), 1)
	require.Equal(t, []string{"/", "news"}, routes)
	users, _ := searchAll(gateway, "subject", gatewayRequest("", "PUT", "route", "/orders/{orderId}"), 1)
	require.Equal(t, []string{"kim"}, users)
	methods, _ := searchAll(gateway, "action", gatewayRequest("kim", "", "route", "/orders/{orderId}"), 1)
	require.Equal(t, []string{"PUT"}, methods)
}
