package migrations_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// person returns the caller whose key is made from a name, and so is the same in every version.
func person(t *testing.T, like *hubtest.Caller, name string) *hubtest.Caller {
	der, err := x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(fmt.Appendf(nil, "%32s", name)))
	require.NoError(t, err)
	key, err := client.ParseKey(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	require.NoError(t, err)
	return like.With(key.DID(), key)
}

// exchange is a request and the answer that it got when a dump was made.
type exchange struct {
	Who    string        `json:"who"`
	Method string        `json:"method"`
	Path   string        `json:"path"`
	Body   string        `json:"body,omitempty"`
	Status int           `json:"status"`
	Answer []byte        `json:"answer_base64,omitempty"`
	JSON   jsondoc.Value `json:"answer,omitempty"`
}

// recording is what lies beside a dump.
type recording struct {
	Owner     capspec.DID `json:"owner"`
	Exchanges []exchange  `json:"exchanges"`
}

// TestDumpsOfEarlierVersions opens each dump in testdata, and requires the answers
// that the version which made it gave. An answer may gain members, and nothing else.
func TestDumpsOfEarlierVersions(t *testing.T) {
	dumps, err := filepath.Glob("testdata/*.sql")
	require.NoError(t, err)
	require.NotEmpty(t, dumps)
	for _, dump := range dumps {
		t.Run(filepath.Base(dump), func(t *testing.T) {
			data, err := os.ReadFile(strings.TrimSuffix(dump, ".sql") + ".json")
			require.NoError(t, err)
			var recorded recording
			require.NoError(t, json.Unmarshal(data, &recorded))
			admin := person(t, open(t, dump).NewOwner(), "admin")
			admin.Owner = recorded.Owner

			for _, e := range recorded.Exchanges {
				got := person(t, admin, e.Who).Do(e.Method, e.Path, e.Body).Is(e.Status)
				if e.JSON == nil {
					require.Equal(t, string(e.Answer), string(got.Body), e.Path)
				} else {
					require.True(t, extends(got.Body, e.JSON), "%s %s\nwas %s\nis  %s", e.Method, e.Path, e.JSON.Compact(), got.Body)
				}
			}
			// What was under way goes on: the queued delivery is attempted, and the counters continue.
			hubtest.Eventually(t, "the pending delivery is attempted", func() bool {
				return !slices.ContainsFunc(admin.List("deliveries?status=pending", "target"), func(target string) bool { return target != "pull" })
			})
			require.Equal(t, "3", admin.Do("PUT", "collections/deleted", "again").Is(201).Get("object/version"))
			require.Len(t, admin.List("requests", "id"), 3)
		})
	}
}

// forever keeps retention from ending what a dump holds.
const forever = 200 * 365 * 24 * time.Hour

func open(t *testing.T, dump string) *hubtest.Hub {
	script, err := os.ReadFile(dump)
	require.NoError(t, err)
	return hubtest.Start(t, func(c *node.Config) {
		c.AllowOutbound, c.AuditRetention, c.DeliveryRetention = nil, forever, forever
		c.DatabaseURL = pgtest.PlainURL(t) // One without tables.
		conn, err := pgx.Connect(t.Context(), c.DatabaseURL)
		require.NoError(t, err)
		defer conn.Close(t.Context())
		_, err = conn.Exec(t.Context(), string(script))
		require.NoError(t, err)
	})
}

// extends reports whether got is want, but for further members of its objects.
func extends(got, want jsondoc.Value) bool {
	for name, member := range want.Members() {
		if string(name) != "detail" && !extends(got.Member(string(name)), member) { // wording may change
			return false
		}
	}
	for i, element := range want.Elements() {
		if got.Len() != want.Len() || !extends(got.Child(fmt.Sprint(i)), element) {
			return false
		}
	}
	return want.Kind() == jsondoc.Object && got.Kind() == jsondoc.Object ||
		want.Kind() == jsondoc.Array && want.Len() > 0 ||
		jsondoc.Equal(got, want)
}
