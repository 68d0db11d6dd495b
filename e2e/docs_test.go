//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

var (
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	refusal    = regexp.MustCompile(`# refused: (\w+).*`)
)

// runPage runs the sh blocks of a page as one script against a running hub. A line
// whose comment says "refused: WORD" must fail and say so, and the others succeed.
func runPage(t *testing.T, s *server, page string) string {
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	var blocks string
	for _, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
		blocks += block[1]
	}
	if strings.Contains(blocks, "docker-registry") {
		installed(t, "docker-registry")
		installed(t, "skopeo")
	}
	hook := freeAddress(t)
	script := strings.NewReplacer("127.0.0.1:8080", s.address, "127.0.0.1:9000", hook, "127.0.0.1:5000", freeAddress(t),
		"caphub listen --pull", "caphub listen --pull", "caphub listen", "caphub listen "+hook).Replace(blocks)
	script = refusal.ReplaceAllString(script, "&& exit 1")

	cmd := command(t, "bash", "-euxc", "exec 2>&1; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n"+script+"true")
	cmd.Dir = t.TempDir()
	cmd.Env = append(cmd.Env, "CAPHUB_DATA_DIR="+s.dir, "PATH="+filepath.Dir(s.binary)+":"+os.Getenv("PATH"))
	output, err := cmd.Output()
	require.NoError(t, err, "%s", output)
	for _, said := range refusal.FindAllStringSubmatch(blocks, -1) {
		require.Contains(t, string(output), said[1])
	}
	return string(output)
}

func TestTheREADMEsWalkThrough(t *testing.T) {
	t.Parallel()
	s := newServer(t, "--allow-outbound", "127.0.0.0/8")
	start(s)
	require.Contains(t, runPage(t, s, "../README.md"), "verified asset.created collections/hl7.org:fhir/Patient/1, version 1, by clinic")
	s.stopCleanly()
	start(s)
	require.JSONEq(t, `{"name":"Ada"}`, succeeds(t, s.caphub("get", "collections/hl7.org:fhir/Patient/1")))
}

func TestTheManualsExamples(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob("../docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, pages)
	for _, page := range pages {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		if !shellBlock.Match(text) {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			s := newServer(t, "--allow-outbound", "127.0.0.0/8")
			if !strings.Contains(string(text), "caphub backup") {
				s.flags = append(s.flags, "--database-url", pgtest.URL(t))
			}
			start(s)
			runPage(t, s, page)
		})
	}
}

// TestAProgramOutsideTheModule builds the examples of client and capspec as programs of another module.
func TestAProgramOutsideTheModule(t *testing.T) {
	t.Parallel()
	s := newServer(t, "--database-url", pgtest.URL(t))
	start(s)
	root, err := filepath.Abs("..")
	require.NoError(t, err)
	for name, want := range map[string]string{"client": "false no_grant\n", "capspec": "create true granted\nupdate false exceeds_capability\n"} {
		example, err := os.ReadFile(filepath.Join(root, name, "example_test.go"))
		require.NoError(t, err)
		asProgram := strings.NewReplacer("package "+name+"_test", "package main", "func Example()", "func main()")
		dir := t.TempDir()
		for file, content := range map[string]string{
			"main.go": asProgram.Replace(string(example)),
			"go.mod":  "module outside.example\n\ngo 1.26.0\n",
			"go.work": "go 1.26.0\n\nuse .\nuse " + strconv.Quote(root) + "\n",
		} {
			require.NoError(t, os.WriteFile(filepath.Join(dir, file), []byte(content), 0o600))
		}
		run := exec.CommandContext(t.Context(), "go", "run", ".")
		run.Dir, run.Env = dir, append(os.Environ(), "CAPHUB_URL="+s.url(), "KEY_FILE="+filepath.Join(s.dir, "keys", "local.pem"))
		require.Equal(t, want, succeeds(t, run))
	}
}
