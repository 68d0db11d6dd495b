package modeltest

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/oauth2-proxy/mockoidc"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	signing "github.com/caphub/caphub/internal/keys"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const audience = "caphub"

// start runs a hub with an OIDC provider, and makes the people who call it.
func start(t *testing.T) (*hubtest.Hub, *cast) {
	provider, err := mockoidc.NewServer(nil)
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, provider.Start(listener, nil))
	t.Cleanup(func() { require.NoError(t, provider.Shutdown()) })

	hub := hubtest.Start(t, func(c *node.Config) {
		c.OIDCIssuer = provider.Issuer()
		c.OIDCAudience = audience
		c.Log = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))
	})
	return hub, newCast(t, hub, provider)
}

// trial is a testing.TB whose failures end one run of a property, so that rapid can shrink it.
type trial struct {
	testing.TB
	run *rapid.T
}

func (t trial) Errorf(format string, args ...any) { t.run.Errorf(format, args...) }
func (t trial) FailNow()                          { t.run.FailNow() }

// tree is the data of a new owner, with a transcript of the requests about it.
type tree struct {
	owner      *person
	base       *hubtest.Caller
	transcript []string
	t          trial
}

func newTree(t trial, hub *hubtest.Hub) *tree {
	tr := &tree{base: hub.NewOwner().In(t), t: t}
	tr.owner = ownerOf(tr.base)
	return tr
}

func ownerOf(base *hubtest.Caller) *person {
	return &person{name: "owner", did: string(base.DID), key: string(base.DID), tokens: base.Tokens}
}

// changeOwner has all further requests be about the empty tree of a new owner.
func (tr *tree) changeOwner() {
	tr.transcript = append(tr.transcript, "the owner is no longer "+tr.owner.did)
	tr.base = tr.base.NewCaller()
	tr.base.Owner = tr.base.DID
	tr.owner = ownerOf(tr.base)
}

// narrowed returns the holder of a key with a token that has the scope, which may be empty.
func (tr *tree) narrowed(p *person, scope ...scopeEntry) *person {
	narrow := *p
	narrow.scope = append([]scopeEntry{}, scope...)
	claim := encode(narrow.scope)
	key, err := signing.ParsePrivate(p.tokens.(*client.Key).PEM())
	require.NoError(tr.t, err)
	token, err := key.NarrowedToken(p.did, tr.base.URL, time.Now(), time.Hour, json.RawMessage(claim))
	require.NoError(tr.t, err)
	narrow.name += " within " + claim
	narrow.tokens = client.Token(token)
	return &narrow
}

// ask sends a request that changes nothing, and so is left out of the transcript.
func (tr *tree) ask(caller *person, method, path, body string, headers ...string) *hubtest.Response {
	response := tr.base.With("", caller.tokens).Do(method, path, body, headers...)
	require.Less(tr.t, response.Status, 500, "%s: %s %s %s: %s", caller.name, method, path, body, response.Body)
	return response
}

// send sends a request and notes it in the transcript.
func (tr *tree) send(caller *person, method, path, body string, headers ...string) *hubtest.Response {
	line := fmt.Sprintf("%s: %s %s %s %s", caller.name, method, path, body, strings.Join(headers, "; "))
	tr.transcript = append(tr.transcript, line)
	response := tr.ask(caller, method, path, body, headers...)
	tr.transcript[len(tr.transcript)-1] += fmt.Sprintf(" -> %d", response.Status)
	return response
}

// logTranscript logs the requests, with people's names for their DIDs. Rapid shows it only after a failure.
func (tr *tree) logTranscript(people []*person) {
	text := strings.ReplaceAll(strings.Join(tr.transcript, "\n"), tr.owner.did, "<owner>")
	for _, p := range people {
		if p.did != "" {
			text = strings.ReplaceAll(text, p.did, "<"+p.name+">")
		}
	}
	tr.t.run.Log("requests:\n" + text)
}

func encode[T any](value T) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err) // The tests encode only plain data.
	}
	return string(text)
}

func decode[T any](t trial, text []byte) T {
	var value T
	require.NoError(t, json.Unmarshal(text, &value), "%s", text)
	return value
}
