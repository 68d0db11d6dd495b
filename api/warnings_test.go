package api_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
)

func warningsOf(t *testing.T, r *hubtest.Response) (warnings []string) {
	require.Less(t, r.Status, 300, "%s", r.Body)
	require.NoError(t, json.Unmarshal([]byte("["+strings.Join(r.Header.Values("Hub-Warning"), ",")+"]"), &warnings))
	return warnings
}

func TestEveryRouteThatStoresASpecWarns(t *testing.T) {
	_, owner, alice := start(t)
	const folder = `{"did":"*","path":"secret/","deny":"R"}`
	created := owner.Do("POST", "capabilities", folder)
	asked := ask(alice, `"path":"secret/","allow":"R"`)
	for _, r := range []*hubtest.Response{
		created, asked,
		owner.Do("PUT", "capabilities/"+created.Get("cap_id"), folder),
		owner.Do("PUT", "sources/s", "["+folder+"]"),
		owner.Do("POST", "requests/"+asked.Get("id")+"/approve", `{"path":"secret/"}`),
	} {
		require.Contains(t, strings.Join(warningsOf(t, r), ""), `nothing below it: write "secret/*"`)
	}
	require.Empty(t, warningsOf(t, owner.Do("POST", "capabilities", aSpec)))

	long := `{"did":"user:é ","path":"` + strings.Repeat("é", 900) + `","deny":"R"}`
	many := owner.Do("POST", "capabilities", "["+strings.Repeat(long+",", 11)+long+"]")
	require.Len(t, warningsOf(t, many), 10)
	require.Regexp(t, `^[ -~]{100,330}$`, many.Header.Get("Hub-Warning"))

	var reported []string
	spec, err := capspec.ParseSpec(owner.DID, capspec.Path{}, []byte(`{"did":"user:a,user:b","path":"profile#a.b","deny":"R"}`))
	require.NoError(t, err)
	_, err = owner.Grant(client.WithWarnings(t.Context(), func(warning string) { reported = append(reported, warning) }), spec)
	require.NoError(t, err)
	require.Len(t, reported, 2)
}
