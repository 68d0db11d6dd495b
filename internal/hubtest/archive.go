package hubtest

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The ids of specs that [Caller.StoreOneOfEach] makes.
const (
	SubscriptionID = "00000000-0000-4000-8000-000000000001"
	SpentID        = "00000000-0000-4000-8000-000000000002"
)

// StoreOneOfEach gives an owner every kind of record that an archive has, with grants to kim and lee.
func (c *Caller) StoreOneOfEach(kim, lee *Caller) {
	c.tb.Helper()
	c.Store(`"cap_id":%q,"did":%q,"path":"revoked","allow":"R"`, SpentID, kim.DID)
	c.Do("DELETE", "capabilities/"+SpentID, "").Is(204)
	root := c.Store(`"did":%q,"path":"stores/kim/*","allow":"CR","delegable":true,"label":"Kim's <own>",`+
		`"ext":{"max_size":10,"note":[1e400,"\u00e9\/"]}`, kim.DID)
	kim.Store(`"did":%q,"parent":%q,"path":"stores/kim/a","allow":"R"`, lee.DID, root)
	c.Store(`"did":"anyone","path":"profile","allow":"R","expires_at":"2999-01-01T00:00:00Z"`)
	c.Store(`"did":"*","path":"profile#/home/door","deny":"RU"`)
	c.Store(`"did":"team:eng","path":"collections/*","allow":"R","object_filters":{"tags":"open"}`)
	c.Store(`"did":%q,"path":"later","allow":"R","not_before":"2999-01-01T00:00:00Z"`, lee.DID)
	c.Store(`"did":{"verificationMethod":[{"id":"#k","type":"Multikey","publicKeyMultibase":%q}]},`+
		`"path":"inline","allow":"X"`, strings.TrimPrefix(string(lee.DID), "did:key:"))
	c.Do("PUT", "sources/ops", `{"specs":[{"did":"team:ops","path":"record/*","allow":"R",`+
		`"object_filters":{"status":"open"}}],"teams":{"ops":["user:max"]}}`).Is(200)
	c.Do("PUT", "teams/eng/members/"+string(lee.DID), `{"expires_at":"2999-01-01T00:00:00Z"}`).Is(201)
	c.Do("PUT", "teams/eng/members/"+string(kim.DID), "").Is(201)
	c.Do("DELETE", "teams/eng/members/"+string(kim.DID), "").Is(204)
	c.Do("PUT", "names/"+string(kim.DID), `{"name":"Kim Ö"}`).Is(201)

	pds := NewHoldPDS(c.tb)
	pds.Put("io.atcr.hold.captain", "self", fmt.Sprintf(`{"owner":%q,"public":false}`, kim.DID))
	c.Do("POST", "holds/atcr/sync", fmt.Sprintf(`{"from":%q}`, pds.DID)).Is(200)
	c.Do("PUT", "holds/shared/crew/all", `{"memberPattern":"*","role":"write"}`).Is(201)
	c.Do("PUT", "holds/shared/barred/lee", fmt.Sprintf(`{"member":%q,"reason":"spam"}`, lee.DID)).Is(201)
	c.Do("PUT", "holds/idle/sync", `{"every":"168h"}`).Is(200)
	Eventually(c.tb, "the schedule has run", func() bool {
		return c.Do("GET", "holds/idle/sync", "").Get("last_at") != ""
	})

	c.Do("PUT", "objects/record/101", `{"status":"open","n":9007199254740993}`).Is(201)
	c.Do("PUT", "profile", `{"name":"Ö", "home":{"door":1234}}`, "Content-Type: application/json").Is(201)
	c.Do("PUT", "collections/a", "\x00\xff", "Content-Type: image/png", `Hub-Object: {"tags":["open"]}`).Is(201)
	c.Do("PUT", "collections/a/b.txt", "first").Is(201)
	c.Do("PUT", "collections/a/b.txt", "second").Is(200)
	c.Do("PUT", "collections/A", "").Is(201)
	c.Do("PUT", "collections/deleted", "x").Is(201)
	c.Do("DELETE", "collections/deleted", "").Is(204)
	kim.Do("PUT", "stores/kim/a", "8 bytes.").Is(201)
	c.Do("GET", "secrets/extensions/rpc", "").Is(200)
	c.Do("POST", "secrets/extensions/rpc", "").Is(200)

	subscriber := NewSubscriber(c.tb)
	c.Store(`"cap_id":%q,"did":%q,"path":"repos/*","ext":{"callbacks":[{"events":"C","uri":%q}]}`,
		SubscriptionID, kim.DID, subscriber.URL)
	c.Do("POST", "capabilities/"+SubscriptionID+"/secret", "").Is(200)
	c.Do("POST", "events", `{"id":"1","event":"created","path":"repos/a"}`).Is(202)
	subscriber.Next().Answer(410, "")
	Eventually(c.tb, "the endpoint is closed", func() bool {
		return c.Do("GET", "deliveries", "").Get("0/attempts/0") != ""
	})
}

// Entry is a file in a tar.
type Entry struct{ Name, Content string }

// Untar returns the entries of a tar.
func Untar(tb testing.TB, data []byte) (entries []Entry) {
	tb.Helper()
	reader := tar.NewReader(bytes.NewReader(data))
	for {
		header, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return entries
		}
		require.NoError(tb, err)
		content, err := io.ReadAll(reader)
		require.NoError(tb, err)
		entries = append(entries, Entry{header.Name, string(content)})
	}
}
