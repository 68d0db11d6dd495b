package client_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

func path(t *testing.T, s string) capspec.Path {
	p, err := capspec.ParsePath("", s)
	require.NoError(t, err)
	return p
}

func requireCode(t *testing.T, err error, status int, code string) {
	t.Helper()
	var refusal *client.Error
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, fmt.Sprint(status, code), fmt.Sprint(refusal.Status, refusal.Code))
}

func TestSpecs(t *testing.T) {
	owner, ctx := hubtest.Start(t).NewOwner(), t.Context()
	specs := make([]*capspec.Spec, 1500)
	for i := range specs {
		specs[i] = &capspec.Spec{Grantee: capspec.Anyone(), Path: path(t, fmt.Sprint("a & b/", i)).Below(), Allow: crudx.Read}
	}
	stored, err := owner.Grant(ctx, specs...)
	require.NoError(t, err)
	listed, err := client.Collect(owner.Specs(ctx, client.SpecFilter{Under: path(t, "a & b"), Grantee: capspec.Anyone()}))
	require.NoError(t, err)
	require.Len(t, listed, len(specs))
	require.True(t, listed[1499].SameRule(specs[1499]))

	spec, etag, err := owner.Spec(ctx, stored[0].ID)
	require.NoError(t, err)
	spec.Allow = crudx.Update
	_, err = owner.Replace(ctx, spec, etag)
	require.NoError(t, err)
	_, err = owner.Replace(ctx, spec, etag)
	requireCode(t, err, 412, "precondition_failed")
	_, err = client.Collect(owner.NewCaller().Specs(ctx, client.SpecFilter{}))
	requireCode(t, err, 403, "no_grant")
}

func TestAssets(t *testing.T) {
	owner, ctx := hubtest.Start(t).NewOwner(), t.Context()
	target := client.Target{Path: path(t, "collections/did:web:h%3A1/a b+c?#%25"), OnlyCreate: true}
	content := client.Content{Bytes: []byte(`{"a":1}`), Type: "application/json", Object: capspec.Values{}.With("tags", capspec.Text("ö\x7f"))}
	_, err := owner.Put(ctx, target, content)
	require.NoError(t, err)
	_, err = owner.Put(ctx, target, content)
	requireCode(t, err, 412, "precondition_failed")

	got, err := owner.Get(ctx, client.Target{Path: target.Path})
	require.NoError(t, err)
	require.Equal(t, []string{`{"a":1}`, "ö\x7f"}, []string{string(got.Bytes), got.Object.Get("tags").String()})
	_, err = owner.Patch(ctx, client.Target{Path: target.Path, IfMatch: got.ETag}, client.Content{Bytes: []byte(`{"b":2}`)})
	require.NoError(t, err)
	result, err := owner.Send(ctx, capspec.Envelope{Operation: crudx.Read, Path: target.Path})
	require.NoError(t, err)
	require.Equal(t, target.Path, result.Path)
	require.Equal(t, `{"a":1,"b":2}`, string(result.Data))

	require.NoError(t, owner.Delete(ctx, client.Target{Path: target.Path}))
	added, err := owner.Add(ctx, client.Target{Path: path(t, "collections")}, client.Content{})
	require.NoError(t, err)
	listed, err := client.Collect(owner.Client.List(ctx, client.Target{Path: path(t, "collections")}))
	require.NoError(t, err)
	require.Equal(t, []client.Result{added}, listed)
}

func TestEventsAndSecrets(t *testing.T) {
	owner, subscriber, ctx := hubtest.Start(t).NewOwner(), hubtest.NewSubscriber(t), t.Context()
	specs, err := owner.Grant(ctx, &capspec.Spec{
		Grantee: owner.DID.Grantee(), Path: capspec.Path{}.Below(),
		Ext: capspec.Ext{Callbacks: []capspec.Callback{{Events: crudx.Read, URI: subscriber.URL}}},
	})
	require.NoError(t, err)
	require.NoError(t, owner.Report(ctx, client.Event{ID: "1", Operation: crudx.Read, Path: path(t, "a")}))
	subscriber.Next().Answer(410, "")
	hubtest.Eventually(t, "the delivery has failed", func() bool { return len(owner.List("deliveries?status=failed", "id")) == 1 })
	replayed, err := owner.ReplayFailed(ctx, specs[0].ID, time.Now().Add(-time.Hour))
	require.NoError(t, err)
	require.Equal(t, client.Replayed{Deliveries: 1, Endpoints: 1}, replayed)

	rotated, err := owner.RotateExtensionSecret(ctx, path(t, "extensions/rpc"))
	require.NoError(t, err)
	secret, err := owner.ExtensionSecret(ctx, path(t, "extensions/rpc"))
	require.NoError(t, err)
	require.Equal(t, rotated, secret)
}

func TestATokenStaysWithItsHub(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the client was led elsewhere") }))
	defer elsewhere.Close()
	hub := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("cursor") {
			http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
			return
		}
		w.Header().Set("Link", "<"+elsewhere.URL+`/?cursor=1>; rel="next"`)
		fmt.Fprint(w, "[]")
	}))
	defer hub.Close()
	_, err := client.Collect((&client.Client{URL: hub.URL, Owner: "did:example:o", Tokens: client.Token("t")}).Grants(context.Background()))
	requireCode(t, err, 307, "unexpected_response")
}
