package crew_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/crew"
)

// BenchmarkDecide asks in turn about a named member, a member by pattern and a
// stranger, each as the hub does: first without the account, and again with it if
// the evaluator wants it.
func BenchmarkDecide(b *testing.B) {
	hold, err := crew.NewHold("did:example:owner", "shared")
	require.NoError(b, err)
	path, err := capspec.ParsePath("", "holds/shared/app")
	require.NoError(b, err)
	for _, members := range []int{100, 10_000} {
		patterns := members / 10
		var specs []*capspec.Spec
		for i := range members + patterns {
			who := fmt.Sprintf(`"member":"did:plc:%024d"`, i)
			if i >= members {
				who = fmt.Sprintf(`"memberPattern":"*.team%d.example"`, i-members)
			}
			record, err := crew.Parse(crew.Ref{Hold: hold, Kind: crew.Member, Key: "k"}, []byte(`{"role":"write",`+who+`}`), time.Time{})
			require.NoError(b, err)
			for _, spec := range record.Specs() {
				spec.ID = uuid.New()
				specs = append(specs, spec)
			}
		}
		index, random := capspec.NewIndex(hold.Owner, specs...), rand.New(rand.NewPCG(1, 2))
		requests := make([]capspec.Request, 3*1024)
		for i := range requests {
			did := capspec.DID(fmt.Sprintf("did:plc:%024d", random.IntN(members)+members*(i%3)))
			handle := fmt.Sprintf("kim.team%d.example", random.IntN(patterns)+patterns*(i%3/2))
			requests[i] = capspec.Request{
				Caller: capspec.Caller{DID: did}, Operation: crudx.Create, Path: path,
				Accounts: map[capspec.DID]capspec.Account{did: {Handle: handle}},
			}
		}
		b.Run(fmt.Sprintf("%d-members-%d-patterns", members, patterns), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				req := requests[i%len(requests)]
				req.Accounts = nil
				d := index.Decide(&req)
				if len(d.Missing.Accounts) > 0 {
					d = index.Decide(&requests[i%len(requests)])
				}
				if d.Allowed != (i%3 < 2) {
					b.Fatalf("request %d got the wrong answer", i)
				}
			}
		})
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(`{"memberPattern":"*.a.test","permissions":["blob:write"],"expiresAt":"2030-01-01T00:00:00Z"}`)
	f.Add(`{"member":"did:a:b","role":"owner","memberPattern":null}`)
	hold, err := crew.NewHold("did:example:owner", "shared")
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, input string) {
		ref := crew.Ref{Hold: hold, Kind: crew.Member, Key: "k"}
		record, err := crew.Parse(ref, []byte(input), time.Time{})
		if err != nil {
			require.ErrorAs(t, err, new(*capspec.Error))
			return
		}
		require.Equal(t, record.Grantees[0].String(), crew.ReadStored(ref, record.JSON).Grantees[0].String())
		for _, spec := range record.Specs() {
			_, err := capspec.ParseSpec(hold.Owner, capspec.Path{}, spec.MarshalUnder(capspec.Path{}))
			require.NoError(t, err)
			require.Contains(t, []capspec.Path{hold.Data, hold.Management}, spec.Path.Prefix())
		}
	})
}
