package migrations_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/hubkeys"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/node"
	"github.com/caphub/caphub/internal/store"
)

var dumpName = flag.String("dump", "", "also save the hub that TestEveryKindOfRecord fills as testdata/`NAME`.sql and NAME.json")

// TestEveryKindOfRecord fills a hub through its API. A release that adds a kind of
// record adds it here, and saves a new dump beside the old ones.
func TestEveryKindOfRecord(t *testing.T) {
	h := hubtest.Start(t, func(c *node.Config) { c.RetrySchedule = []time.Duration{3 * time.Second} })
	pds, subscriber := hubtest.NewPDS(t), hubtest.NewSubscriber(t)
	account := h.Directory.Create("", pds.URL)
	owner := h.NewOwner().As(account)
	owner.Owner = account.DID
	admin, kim, lee := person(t, owner, "admin"), person(t, owner, "kim"), person(t, owner, "lee")
	owner.Allow(admin, ".hub/*", "CRUDX")
	owner.Allow(admin, "*", "CRUDX")

	root := admin.Store(`"did":%q,"path":"stores/kim/*","allow":"CR","delegable":true,"ext":{"max_size":10,"note":[1e400]}`, kim.DID)
	kim.Store(`"did":%q,"parent":%q,"path":"stores/kim/a","allow":"R"`, lee.DID, root)
	admin.Store(`"did":"anyone","path":"profile","allow":"R","expires_at":"2999-01-01T00:00:00Z"`)
	admin.Store(`"did":"*","path":"profile#/home/door","deny":"RU"`)
	admin.Store(`"did":"did:web:*.example.com","path":"collections/*","allow":"R","object_filters":{"tags":"open"},"argument_filters":{"n":9007199254740993}`)
	admin.Store(`"did":{"verificationMethod":[{"id":"#k","type":"Multikey","publicKeyMultibase":%q}]},"path":"inline","allow":"X"`, lee.DID[len("did:key:"):])
	revoked := admin.Allow(kim, "revoked", "R")
	admin.Do("DELETE", "capabilities/"+revoked, "").Is(204)
	admin.Do("PUT", "sources/team", `[{"did":"group:ops","path":"tools/*","allow":"R"},{"did":"user:max","path":"tools/x","deny":"R"}]`).Is(200)

	pds.Put("io.atcr.hold.crew", "synced", `{"memberPattern":"*.example.com","role":"write"}`)
	admin.Do("POST", "holds/shared/sync", "").Is(200)
	admin.Do("PUT", "holds/shared/crew/pds", `{"memberPattern":"pds:https://pds.example.com","permissions":["blob:read"]}`).Is(201)
	admin.Do("PUT", "holds/shared/barred/lee", `{"member":"`+string(lee.DID)+`","reason":"spam"}`).Is(201)
	admin.Do("PUT", "holds/shared/captain", `{"public":true}`).Is(201)
	admin.Do("PUT", "holds/idle/sync", `{"every":"168h"}`).Is(200)

	hold := hubtest.NewHoldPDS(t)
	hold.Put("io.atcr.hold.captain", "self", `{"owner":"`+string(kim.DID)+`","public":false,"allowAllCrew":false}`)
	admin.Do("POST", "holds/atcr/sync", `{"from":"`+string(hold.DID)+`"}`).Is(200)
	admin.Do("PUT", "objects/record/101", `{"status":"open","n":9007199254740993}`).Is(201)
	admin.Store(`"did":"user:max","path":"record/*","allow":"R","object_filters":{"status":"open"}`)
	admin.Store(`"did":"team:eng","path":"designs/*","allow":"R","label":"Für alle","not_before":"2001-01-01T00:00:00Z"`)
	admin.Do("PUT", "teams/eng/members/user:max", `{"expires_at":"2999-01-01T00:00:00Z"}`).Is(201)
	admin.Do("PUT", "teams/eng/members/user:left", "").Is(201)
	admin.Do("DELETE", "teams/eng/members/user:left", "").Is(204)
	admin.Do("PUT", "sources/people", `{"specs":[],"teams":{"eng":["group:/eng/all"]}}`).Is(200)
	admin.Do("PUT", "names/"+string(kim.DID), `{"name":"Kim Lée"}`).Is(201)
	db, err := store.Attach(t.Context(), h.Config.DatabaseURL)
	require.NoError(t, err)
	defer db.Close()
	_, err = hubkeys.Rotate(t.Context(), db, hubkeys.Rotation{Names: []hubkeys.Name{hubkeys.Identity}})
	require.NoError(t, err)

	admin.Do("PUT", "profile", `{"name":"Ö","home":{"door":1234}}`).Is(201)
	admin.Do("PUT", "collections/bytes", "\x00\xff", "Content-Type: image/png", `Hub-Object: {"tags":["open"]}`).Is(201)
	admin.Do("PUT", "collections/deleted", "x").Is(201)
	admin.Do("DELETE", "collections/deleted", "").Is(204)
	kim.Do("PUT", "stores/kim/a", "8 bytes.").Is(201)
	admin.Do("POST", "secrets/extensions/rpc", "").Is(200)
	admin.Do("POST", "handoffs", "").Is(201)
	for path, verb := range map[string]string{"approved": "approve", "rejected": "reject", "pending": ""} {
		id := lee.Do("POST", "requests", `{"path":"`+path+`","role":"read","message":"please","name":"Lee"}`).Is(202).Get("id")
		if verb != "" {
			admin.Do("POST", "requests/"+id+"/"+verb, "").Is(200)
		}
	}
	lee.Do("PUT", "profile", "x").Is(403)
	hubtest.Eventually(t, "the refusal is in the trail", func() bool { return len(admin.List("audit?kind=decision", "seq")) > 0 })

	subscription := admin.Store(`"did":%q,"path":"repos/*","ext":{"callbacks":[{"events":"C","uri":%q,"headers":{"N":1}},{"events":"D","uri":"%[2]s/gone"}]}`, kim.DID, subscriber.URL)
	admin.Do("POST", "capabilities/"+subscription+"/secret", "").Is(200)
	report := func(id, event string, status int) {
		admin.Do("POST", "events", fmt.Sprintf(`{"id":%q,"event":%q,"path":"repos/a","object":{"version":1}}`, id, event)).Is(202)
		subscriber.Next().Answer(status, "reply")
		hubtest.Eventually(t, "the attempt is logged", func() bool { return admin.Do("GET", "deliveries", "").Get("0/attempts/0") != "" })
	}
	report("1", "created", 200)
	report("2", "deleted", 410)

	pulling := admin.Store(`"did":%q,"path":"inbox/*","ext":{"callbacks":[{"events":"C","pull":true}]}`, kim.DID)
	admin.Do("POST", "events", `{"id":"pulled","event":"created","path":"inbox/a"}`).Is(202)
	var questions []string
	for _, question := range []string{
		`{"did":"` + string(lee.DID) + `"},"operation":"R","path":"stores/kim/a"`, `{"did":"` + string(lee.DID) + `"},"operation":"X","path":"inline"`,
		`{"did":"` + string(lee.DID) + `"},"operation":"R","path":"holds/shared/app"`, `{"did":"` + string(lee.DID) + `"},"operation":"R","path":"approved"`,
		`{"did":"` + string(kim.DID) + `"},"operation":"R","path":"revoked"`, `{},"operation":"R","path":"profile"`, `{},"operation":"R","path":"holds/shared/app"`,
		`{"did":"did:web:a.example.com"},"operation":"R","path":"collections/bytes","n":9007199254740993`,
		`{"handle":"a.example.com"},"operation":"C","path":"holds/shared/app"`,
		`{"groups":["ops"]},"operation":"R","path":"tools/x"`, `{"user":"max","groups":["ops"]},"operation":"R","path":"tools/x"`,
		`{"user":"max"},"operation":"R","path":"record/101"`, `{"did":"` + string(kim.DID) + `"},"operation":"X","path":".hub/holds/atcr"`,
		`{"user":"max"},"operation":"R","path":"designs/a"`, `{"user":"left"},"operation":"R","path":"designs/a"`,
	} {
		questions = append(questions, `{"subject":`+question+"}")
	}
	exchanges := []exchange{{Who: "admin", Method: "POST", Path: "check", Body: "[" + strings.Join(questions, ",") + "]"}}
	for path := range strings.FieldsSeq(`capabilities collections/ stores/ holds/shared/crew holds/shared/barred holds/shared/captain requests?status=approved
		requests?status=rejected audit?kind=request audit?kind=decision audit?kind=spec.deleted deliveries?status=delivered secrets/extensions/rpc
		teams teams/eng/members sources names?name=kim%20l%C3%A9e audit?kind=member audit?kind=name
		objects holds/atcr/captain holds/atcr/sync collections/bytes /auth/cert.pem capabilities/` + subscription + "/secret") {
		exchanges = append(exchanges, exchange{Who: "admin", Method: "GET", Path: path})
	}
	exchanges = append(exchanges, exchange{Who: "lee", Method: "GET", Path: "profile"},
		exchange{Who: "admin", Method: "POST", Path: "capabilities", Body: `{"cap_id":"` + revoked + `","did":"*","path":"a","allow":1}`})
	for i, e := range exchanges {
		got := person(t, admin, e.Who).Do(e.Method, e.Path, e.Body)
		exchanges[i].Status = got.Status
		if json.Valid(got.Body) {
			exchanges[i].JSON = got.Body
		} else {
			exchanges[i].Answer = got.Body
		}
	}
	require.Equal(t, strings.Fields("granted granted denied granted no_grant granted granted granted granted granted denied granted granted granted no_grant"),
		admin.Do("POST", "check", exchanges[0].Body).Each("reason"))
	report("3", "created", 500)
	exchanges = append(exchanges, exchange{
		Who: "kim", Method: "POST", Path: "capabilities/" + pulling + "/pull", Status: 200,
		JSON: jsondoc.Value(`[{"notification":{"type":"asset.created","data":{"path":"inbox/a"}}}]`),
	})
	h.Stop()

	// Last, since its refusal enters the trail after the dump's own.
	exchanges = append(exchanges, exchange{Who: "kim", Method: "PUT", Path: "stores/kim/b", Body: "3 b", Status: 403, JSON: jsondoc.Value(`{"code":"quota_exceeded"}`)})
	if *dumpName != "" {
		save(t, h, recording{owner.DID, exchanges})
	}
}

func save(t *testing.T, h *hubtest.Hub, r recording) {
	dump, err := exec.Command("pg_dump", "--inserts", "--no-owner", "--no-privileges", "--no-comments", h.Config.DatabaseURL).Output()
	require.NoError(t, err)
	dump = regexp.MustCompile(`(?m)^(--.*|\\.*|)\n`).ReplaceAll(dump, nil) // comments, psql's commands and empty lines
	answers, err := json.MarshalIndent(r, "", " ")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile("testdata/"+*dumpName+".sql", dump, 0o644))
	require.NoError(t, os.WriteFile("testdata/"+*dumpName+".json", append(answers, '\n'), 0o644))
}
