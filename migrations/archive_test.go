package migrations_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/node"
)

var archiveName = flag.String("archive", "",
	"also save what TestAnArchiveKeepsEveryAnswer makes as testdata/archives/`NAME`.tar and NAME.json")

func ownerNamed(t *testing.T, h *hubtest.Hub, name string) *hubtest.Caller {
	owner := person(t, h.NewOwner().In(t), name)
	owner.Owner = owner.DID
	return owner
}

// archiveQuestions are about all that [hubtest.Caller.StoreOneOfEach] stores. The last ones change it.
func archiveQuestions(kim, lee *hubtest.Caller) (exchanges []exchange) {
	for path := range strings.FieldsSeq(`capabilities capabilities?limit=2&cursor=3 capabilities?search=own
		capabilities?path=stores capabilities?did=team:eng sources teams teams/eng/members teams/ops/members names
		holds holds/shared/crew holds/shared/barred holds/atcr/captain holds/atcr/sync holds/idle/sync
		objects collections/ stores/ profile collections/a collections/A collections/a/b.txt collections/deleted
		secrets/extensions/rpc capabilities/` + hubtest.SubscriptionID + "/secret") {
		exchanges = append(exchanges, exchange{Who: "owner", Method: "GET", Path: path})
	}
	for path := range strings.FieldsSeq(`grants profile collections/ stores/kim/a`) {
		exchanges = append(exchanges,
			exchange{Who: "kim", Method: "GET", Path: path}, exchange{Who: "lee", Method: "GET", Path: path})
	}
	var checks []string
	for _, subject := range []string{fmt.Sprintf(`"did":%q`, kim.DID), fmt.Sprintf(`"did":%q`, lee.DID), `"user":"max"`} {
		for path := range strings.FieldsSeq(`revoked later inline record/101 holds/shared/app .hub/holds/atcr`) {
			for _, operation := range "RX" {
				checks = append(checks, fmt.Sprintf(`{"subject":{%s},"operation":"%c","path":%q}`, subject, operation, path))
			}
		}
	}
	return append(exchanges,
		exchange{Who: "owner", Method: "POST", Path: "check", Body: "[" + strings.Join(checks, ",") + "]"},
		exchange{Who: "owner", Method: "POST", Path: "capabilities", Body: `{"cap_id":"` + hubtest.SpentID + `","did":"*","path":"a","allow":1}`},
		exchange{Who: "owner", Method: "PUT", Path: "names/did:example:other", Body: `{"name":"KIM ö"}`},
		exchange{Who: "kim", Method: "PUT", Path: "stores/kim/b", Body: "3 b"})
}

// ask fills in the answers. "owner" asks as the given owner.
func ask(t *testing.T, owner *hubtest.Caller, questions []exchange) (answered []exchange) {
	for _, e := range questions {
		caller := owner
		if e.Who != "owner" {
			caller = person(t, owner, e.Who)
		}
		got := caller.Do(e.Method, e.Path, e.Body)
		body := got.Body
		if got.Status >= 400 {
			body = fmt.Appendf(nil, `{"code":%q}`, got.Get("code"))
		}
		e.Status, e.JSON, e.Answer = got.Status, nil, nil
		if json.Valid(body) {
			e.JSON = body
		} else {
			e.Answer = body
		}
		answered = append(answered, e)
	}
	return answered
}

func requireVersionsGoOn(t *testing.T, owner *hubtest.Caller) {
	require.Equal(t, "3", owner.Do("PUT", "collections/deleted", "again").Is(201).Get("object/version"))
	id := owner.Store(`"did":"*","path":"last","allow":"R"`)
	ids := owner.List("capabilities?limit=3", "cap_id")
	require.Equal(t, id, ids[len(ids)-1])
}

func TestAnArchiveKeepsEveryAnswer(t *testing.T) {
	t.Parallel()
	owner := ownerNamed(t, hubtest.Start(t), "owner")
	kim, lee := person(t, owner, "kim"), person(t, owner, "lee")
	owner.StoreOneOfEach(kim, lee)
	saved := owner.Do("GET", "archive", "").Is(200).Body
	want := ask(t, owner, archiveQuestions(kim, lee))
	other := hubtest.Start(t)

	t.Run("on another hub", func(t *testing.T) {
		moved := owner.At(other).In(t)
		require.Empty(t, moved.Do("PUT", "archive", string(saved)).Is(200).Get("notes"))
		require.Equal(t, entriesOf(t, saved), entriesOf(t, moved.Do("GET", "archive", "").Is(200).Body))
		require.Equal(t, want, ask(t, moved, want))
		require.Empty(t, moved.List("deliveries", "id"))
		requireVersionsGoOn(t, moved)
	})

	t.Run("under a new DID", func(t *testing.T) {
		heir := ownerNamed(t, other, "heir")
		heir.Do("PUT", "archive", string(saved)).Is(200)
		for i, got := range ask(t, heir, want) {
			expected := want[i]
			if expected.JSON != nil {
				expected.JSON = bytes.ReplaceAll(expected.JSON, []byte("at://"+owner.DID), []byte("at://"+heir.DID))
			}
			require.Equal(t, string(expected.JSON), string(got.JSON), got.Path)
			require.Equal(t, expected, got)
		}
		requireVersionsGoOn(t, heir)
	})

	if *archiveName != "" {
		answers, err := json.MarshalIndent(recording{owner.DID, want}, "", " ")
		require.NoError(t, err)
		name := filepath.Join("testdata", "archives", *archiveName)
		require.NoError(t, os.WriteFile(name+".tar", saved, 0o644))
		require.NoError(t, os.WriteFile(name+".json", append(answers, '\n'), 0o644))
	}
}

// entriesOf returns the entries of an archive but for the two that say when it was saved.
func entriesOf(t *testing.T, saved []byte) []hubtest.Entry {
	entries := hubtest.Untar(t, saved)
	return entries[1 : len(entries)-1]
}

// TestArchivesOfEarlierVersions loads each archive in testdata, and requires the answers
// that the version which saved it gave. An answer may gain members, and nothing else.
func TestArchivesOfEarlierVersions(t *testing.T) {
	t.Parallel()
	archives, err := filepath.Glob("testdata/archives/*.tar")
	require.NoError(t, err)
	require.NotEmpty(t, archives)
	for _, name := range archives {
		t.Run(filepath.Base(name), func(t *testing.T) {
			saved, err := os.ReadFile(name)
			require.NoError(t, err)
			data, err := os.ReadFile(strings.TrimSuffix(name, ".tar") + ".json")
			require.NoError(t, err)
			var recorded recording
			require.NoError(t, json.Unmarshal(data, &recorded))
			owner := ownerNamed(t, hubtest.Start(t, func(c *node.Config) { c.AllowOutbound = nil }), "owner")
			owner.Do("PUT", "archive", string(saved)).Is(200)

			for i, got := range ask(t, owner, recorded.Exchanges) {
				want := recorded.Exchanges[i]
				require.Equal(t, want.Status, got.Status, want.Path)
				require.Equal(t, string(want.Answer), string(got.Answer), want.Path)
				// The schedule has been due for a while, and may have run again.
				if want.Path == "holds/idle/sync" {
					want.JSON = want.JSON.With([]string{"last_at"}, nil).With([]string{"last_error"}, nil)
				}
				require.True(t, want.JSON == nil || extends(got.JSON, want.JSON), "%s\nwas %s\nis  %s", want.Path, want.JSON, got.JSON)
			}
			requireVersionsGoOn(t, owner)
		})
	}
}

func TestSpecsThatAreNoLongerAcceptedGoThroughAnArchive(t *testing.T) {
	t.Parallel()
	old, other := open(t, "testdata/awkward/v1.sql"), hubtest.Start(t)
	for _, name := range []string{"doubtful", "delegated", "barred"} {
		owner := ownerNamed(t, old, name)
		saved := owner.Do("GET", "archive", "").Is(200).Body
		moved := owner.At(other)
		moved.Do("PUT", "archive", string(saved)).Is(200)
		require.Equal(t, entriesOf(t, saved), entriesOf(t, moved.Do("GET", "archive", "").Is(200).Body))
		questions := []exchange{
			{Who: "owner", Method: "GET", Path: "capabilities"}, {Who: "kim", Method: "GET", Path: "grants"},
			{Who: "kim", Method: "GET", Path: "profile"},
			{Who: "kim", Method: "POST", Path: "check", Body: `{"operation":"R","path":"holds/h/app"}`},
		}
		require.Equal(t, ask(t, owner, questions), ask(t, moved, questions), name)
	}
}
