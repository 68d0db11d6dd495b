//go:build linux

package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/identity/identitytest"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/internal/registry"
)

// pushed is the image that the tests pull and delete.
const pushed = "app:1"

// These are skopeo's words for a token that lacks an action.
const (
	accessDenied = "requested access to the resource is denied"
	unauthorized = "authentication required"
)

func TestRegistryObeysTheCrew(t *testing.T) {
	t.Parallel()
	r := startRegistry(t)
	writer, reader, admin := r.account("wanda.crew.example.com"), r.account("rita.example.org"), r.account("")
	r.crew("add", "*.crew.example.com", "write")
	r.crew("add", string(reader.DID), "read")
	r.crew("add", string(admin.DID), "admin")

	succeeds(t, r.push(r.as(writer), pushed))
	r.requirePull(r.as(writer))
	r.requirePull(r.as(reader))
	fails(t, r.push(r.as(reader), "app:refused"), accessDenied)
	fails(t, r.pull(r.as(r.account("sam.example.com")), t.TempDir()), accessDenied)

	fails(t, r.delete(r.as(writer)), unauthorized)
	r.requirePull(r.as(reader))
	succeeds(t, r.delete(r.as(admin)))
	fails(t, r.pull(r.as(reader), t.TempDir()), "manifest unknown")
}

func TestRegistryShutsOutTheBarred(t *testing.T) {
	t.Parallel()
	r := startRegistry(t)
	barred, colleague := r.account("bart.crew.example.com"), r.account("cleo.crew.example.com")
	r.crew("add", "*.crew.example.com", "write")
	succeeds(t, r.push(r.as(barred), pushed))
	require.Equal(t, []registry.Access{{Type: "repository", Name: r.hold + "/app", Actions: []string{"pull", "push"}}}, r.nextAccess(barred, "app"))

	r.crew("bar", string(barred.DID), "--reason", "has left")
	require.Empty(t, r.nextAccess(barred, "app"))
	fails(t, r.push(r.as(barred), "app:refused"), accessDenied)
	fails(t, r.pull(r.as(barred), t.TempDir()), accessDenied)
	r.requirePull(r.as(colleague))
}

func TestRegistryWithTheCredentialHelperAndAPublicHold(t *testing.T) {
	t.Parallel()
	r := startRegistry(t)
	owner, nobody := r.credentials(`{"credHelpers":{%q:"caphub"}}`, r.address), r.credentials(`{}`)
	succeeds(t, r.push(owner, pushed))
	r.requirePull(owner)
	fails(t, r.pull(nobody, t.TempDir()), accessDenied)

	r.crew("captain", "--public")
	r.requirePull(nobody)
	fails(t, r.push(nobody, "app:refused"), accessDenied)
	succeeds(t, r.delete(owner))
}

func TestSkopeoSaysWhyALoginHasEnded(t *testing.T) {
	t.Parallel()
	r := startRegistry(t)
	kim := r.account("")
	expired, err := kim.Key().Token(string(kim.DID), r.hub.url(), time.Now().Add(-time.Hour), time.Minute)
	require.NoError(t, err)
	auth := r.credentials(`{"auths":{%q:{"auth":%q}}}`, r.address, base64.StdEncoding.EncodeToString([]byte("kim:"+expired)))
	fails(t, r.pull(auth, t.TempDir()), "unauthorized: invalid token: it has expired")
}

func TestSkopeoReadsTheCredentialHelpersFailures(t *testing.T) {
	t.Parallel()
	r := startRegistry(t)
	helper := r.credentials(`{"credHelpers":{%q:"caphub"}}`, r.address)
	succeeds(t, r.push(helper, pushed))
	r.crew("captain", "--public")
	pullWith := func(setting string) *exec.Cmd {
		cmd := r.pull(helper, t.TempDir())
		cmd.Env = append(cmd.Env, setting)
		return cmd
	}
	fails(t, pullWith("CAPHUB_AS=kim"), "out: `there is no key")
	succeeds(t, pullWith("CAPHUB_DATA_DIR="+t.TempDir())) // With no identity, it goes on anonymously.
}

// dockerRegistry is a registry that trusts a hub, whose local identity owns the hold "shared".
type dockerRegistry struct {
	t             *testing.T
	hub           *server
	address, hold string
	image         image
	skopeoProgram string
	helperDir     string
}

func startRegistry(t *testing.T) *dockerRegistry {
	pgtest.SkipIfShort(t)
	installed(t, "docker-registry")
	r := &dockerRegistry{t: t, skopeoProgram: installed(t, "skopeo"), image: buildImage(t), helperDir: t.TempDir()}
	require.NoError(t, os.Symlink(binary, filepath.Join(r.helperDir, "docker-credential-caphub")))
	r.hub = newServer(t, "--database-url", pgtest.URL(t))
	start(r.hub)
	r.hold = registry.Hyphenate(r.hub.localOwner().Owner) + "/shared"
	return r.another()
}

// another starts an empty registry for the same hub, with the certificates that the hub serves now.
func (r *dockerRegistry) another() *dockerRegistry {
	next := *r
	next.address = freeAddress(r.t)
	next.serve()
	return &next
}

func (r *dockerRegistry) serve() {
	t := r.t
	program := installed(t, "docker-registry")
	dir := t.TempDir()
	config := filepath.Join(dir, "config.yml")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, `version: 0.1
http:
  addr: %q
storage:
  filesystem:
    rootdirectory: %q
  delete:
    enabled: true
%s`, r.address, t.TempDir(), succeeds(t, r.hub.caphub("registry-config", "--cert", filepath.Join(dir, "hub.pem")))), 0o600))
	spawn(t, command(t, program, "serve", config)).await(func() bool { return accepts(r.address) })
}

func (r *dockerRegistry) account(handle string) *identitytest.Account {
	return r.hub.directory.Create(handle, "")
}

func (r *dockerRegistry) crew(args ...string) {
	r.t.Helper()
	succeeds(r.t, r.hub.caphub(append([]string{"crew"}, args...)...))
}

// authFile is the path of the file that skopeo takes credentials from.
type authFile string

func (r *dockerRegistry) credentials(format string, args ...any) authFile {
	file := filepath.Join(r.t.TempDir(), "auth.json")
	require.NoError(r.t, os.WriteFile(file, fmt.Appendf(nil, format, args...), 0o600))
	return authFile(file)
}

// as logs in, with the DID as the user name and a token as the password.
func (r *dockerRegistry) as(account *identitytest.Account) authFile {
	r.t.Helper()
	auth := r.credentials(`{}`)
	succeeds(r.t, r.skopeo(auth, "login", "--tls-verify=false",
		"--username", string(account.DID), "--password", account.Token(r.hub.url()), r.address))
	return auth
}

func (r *dockerRegistry) skopeo(auth authFile, args ...string) *exec.Cmd {
	cmd := command(r.t, r.skopeoProgram, append([]string{"--insecure-policy"}, args...)...)
	cmd.Env = append(cmd.Env, "REGISTRY_AUTH_FILE="+string(auth), "PATH="+r.helperDir, "CAPHUB_DATA_DIR="+r.hub.dir)
	return cmd
}

func (r *dockerRegistry) reference(name string) string {
	return "docker://" + r.address + "/" + r.hold + "/" + name
}

func (r *dockerRegistry) push(auth authFile, name string) *exec.Cmd {
	return r.skopeo(auth, "copy", "--dest-tls-verify=false", "dir:"+r.image.dir, r.reference(name))
}

func (r *dockerRegistry) pull(auth authFile, dir string) *exec.Cmd {
	return r.skopeo(auth, "copy", "--src-tls-verify=false", r.reference(pushed), "dir:"+dir)
}

func (r *dockerRegistry) delete(auth authFile) *exec.Cmd {
	return r.skopeo(auth, "delete", "--tls-verify=false", r.reference(pushed))
}

func (r *dockerRegistry) requirePull(auth authFile) {
	r.t.Helper()
	dir := r.t.TempDir()
	succeeds(r.t, r.pull(auth, dir))
	r.image.requireCopyIn(r.t, dir)
}

// nextAccess asks for a token with every action on a repository, and returns what it carries.
func (r *dockerRegistry) nextAccess(account *identitytest.Account, repository string) []registry.Access {
	query := url.Values{"service": {"registry"}, "scope": {"repository:" + r.hold + "/" + repository + ":*"}}
	req, err := http.NewRequestWithContext(r.t.Context(), http.MethodGet, r.hub.url()+"/auth/token?"+query.Encode(), nil)
	require.NoError(r.t, err)
	req.SetBasicAuth(string(account.DID), account.Token(r.hub.url()))
	resp, err := r.hub.http.Do(req)
	require.NoError(r.t, err)
	defer resp.Body.Close()
	require.Equal(r.t, http.StatusOK, resp.StatusCode)
	var answer struct{ Token string }
	require.NoError(r.t, json.NewDecoder(resp.Body).Decode(&answer))
	var claims struct {
		jwt.RegisteredClaims
		Access []registry.Access `json:"access"`
	}
	_, _, err = jwt.NewParser().ParseUnverified(answer.Token, &claims)
	require.NoError(r.t, err)
	return claims.Access
}
