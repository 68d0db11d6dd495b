//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/pgtest"
)

// server is a "caphub serve" that keeps its address and its data directory across restarts.
type server struct {
	*process
	t            *testing.T
	address, dir string
	directory    *identitytest.Directory
	http         *http.Client

	// These take effect at the next start.
	binary     string
	flags, env []string
}

// newServer returns a server that is not running yet. With no --database-url among
// its flags it has a private database, and with no --owners it serves its local identity.
func newServer(t *testing.T, flags ...string) *server {
	pgtest.SkipIfShort(t)
	// The tests do not import the command, so only this keeps "go test" from
	// reusing a result after the command has changed.
	_, err := os.ReadDir(commandSource)
	require.NoError(t, err)
	return &server{
		t: t, address: freeAddress(t), dir: t.TempDir(), directory: identitytest.New(t), binary: binary, flags: flags,
		http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}, Timeout: 2 * time.Minute},
	}
}

func (s *server) url() string { return "http://" + s.address }

// caphub prepares a subcommand on the server's data directory.
func (s *server) caphub(args ...string) *exec.Cmd {
	cmd := command(s.t, s.binary, append([]string{"--data-dir", s.dir}, args...)...)
	cmd.Env = append(cmd.Env, s.env...)
	return cmd
}

func (s *server) serve() *exec.Cmd {
	return s.caphub(append([]string{
		"serve", "--listen", s.address, "--plc-url", s.directory.URL, "--handle-resolver", s.directory.URL,
		"--allow-outbound", "127.0.0.1/32",
	}, s.flags...)...)
}

// start launches all the servers at once, and then waits for each.
func start(servers ...*server) {
	for _, s := range servers {
		s.process = spawn(s.t, s.serve())
		// A connection that has sent nothing yet would hold up a clean stop.
		s.t.Cleanup(s.http.CloseIdleConnections)
	}
	for _, s := range servers {
		s.await(func() bool { return s.readiness() == http.StatusOK })
	}
}

func (s *server) killAndRestart() {
	s.endWith(syscall.SIGKILL)
	start(s)
}

func (s *server) stopCleanly() {
	s.t.Helper()
	s.http.CloseIdleConnections()
	require.Zero(s.t, s.endWith(syscall.SIGTERM))
}

// readiness returns the status of /readyz, or 0 if there is no answer.
func (s *server) readiness() int {
	resp, err := s.http.Get(s.url() + "/readyz")
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

// client returns a client that acts on the owner's data as the caller.
func (s *server) client(owner capspec.DID, caller *client.Key) *client.Client {
	// A key keeps the token of one audience, so each client has its own copy.
	return &client.Client{URL: s.url(), Owner: owner, Tokens: caller.As(caller.DID()), HTTP: s.http}
}

// localOwner returns a client for the identity that the first start made.
func (s *server) localOwner() *client.Client {
	pem, err := os.ReadFile(filepath.Join(s.dir, "keys", "local.pem"))
	require.NoError(s.t, err)
	key, err := client.ParseKey(pem)
	require.NoError(s.t, err)
	return s.client(key.DID(), key)
}

func newKey(t *testing.T) *client.Key {
	key, err := client.GenerateKey()
	require.NoError(t, err)
	return key
}

// grant stores the spec with the given members.
func grant(t *testing.T, owner *client.Client, format string, args ...any) *capspec.Spec {
	t.Helper()
	spec, err := capspec.ParseSpec(owner.Owner, capspec.Path{}, fmt.Appendf(nil, "{"+format+"}", args...))
	require.NoError(t, err)
	stored, err := owner.Grant(t.Context(), spec)
	require.NoError(t, err)
	return stored[0]
}

// subscribe has the creates and updates at a pattern sent to uri, and returns the secret that signs them.
func subscribe(t *testing.T, owner *client.Client, pattern, uri string) string {
	t.Helper()
	spec := grant(t, owner, `"did":%q,"path":%q,"ext":{"callbacks":[{"events":["created","updated"],"uri":%q}]}`, newKey(t).DID(), pattern, uri)
	secret, err := owner.Secret(t.Context(), spec.ID)
	require.NoError(t, err)
	return secret
}

// pathOf is for segments that are known to be valid.
func pathOf(segments ...string) capspec.Path {
	path, err := capspec.ParsePath("", strings.Join(segments, "/"))
	if err != nil {
		panic(err)
	}
	return path
}

// statusOf returns the status of the hub's refusal, or 0 if err is none.
func statusOf(err error) int {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return refusal.Status
	}
	return 0
}
