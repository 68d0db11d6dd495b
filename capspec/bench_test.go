package capspec_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// A population is a set of specs, each with a caller and a path that it allows.
type population struct {
	grantee, caller, pattern, path func(i int) string
}

func format(f string, divisor int) func(int) string {
	return func(i int) string { return fmt.Sprintf(f, i/divisor) }
}

func constant(s string) func(int) string { return func(int) string { return s } }

var populations = map[string]population{
	"ten-a-grantee": {format("did:plc:%024d", 10), format("did:plc:%024d", 10), format("collections/c%d/*", 1), format("collections/c%d/item", 1)},
	"one-grantee":   {constant("did:plc:one"), constant("did:plc:one"), format("collections/c%d/*", 1), format("collections/c%d/item", 1)},
	"star":          {constant("*"), constant("did:plc:one"), format("stores/*/k%d", 1), format("stores/s/k%d", 1)},
}

func (p population) index(tb testing.TB, size int) *capspec.Index {
	return capspec.NewIndex(owner, p.specs(tb, size)...)
}

func (p population) specs(tb testing.TB, size int) []*capspec.Spec {
	specs := make([]*capspec.Spec, size)
	for i := range specs {
		specs[i] = new(capspec.Spec)
		require.NoError(tb, specs[i].UnmarshalJSON(fmt.Appendf(nil,
			`{"cap_id":%q,"did":%q,"path":%q,"allow":"CR","created_at":"2029-01-01T00:00:00Z","issuer":%q}`, id(i+1), p.grantee(i), p.pattern(i), owner)))
	}
	return specs
}

// requests returns n requests spread over the specs. The even ones are allowed.
func (p population) requests(tb testing.TB, size, n int) []capspec.Request {
	random := rand.New(rand.NewPCG(1, 2))
	requests := make([]capspec.Request, n)
	for r := range requests {
		i := random.IntN(size)
		requests[r] = capspec.Request{
			Caller: capspec.Caller{DID: capspec.DID(p.caller(i))}, Path: path(tb, p.path(i)), Now: now,
			Operation: []crudx.Set{crudx.Read, crudx.Delete}[r%2],
		}
	}
	return requests
}

func heapBytes() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func BenchmarkDecide(b *testing.B) {
	for _, name := range []string{"ten-a-grantee", "one-grantee", "star"} {
		for _, size := range []int{1000, 10_000, 100_000, 1_000_000} {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				// First, or their text would be strewn over the index's heap, as a real request's is not.
				requests := populations[name].requests(b, size, 4096)
				before := heapBytes()
				index := populations[name].index(b, size)
				bytes := heapBytes() - before
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if index.Decide(&requests[i%len(requests)]).Allowed != (i%2 == 0) {
						b.Fatalf("request %d got the wrong answer", i)
					}
				}
				b.ReportMetric(float64(bytes)/float64(size), "B/spec")
			})
		}
	}
}

func BenchmarkNewIndex(b *testing.B) {
	for _, name := range []string{"ten-a-grantee", "star"} {
		for _, size := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				specs := populations[name].specs(b, size)
				b.ReportAllocs()
				for b.Loop() {
					capspec.NewIndex(owner, specs...)
				}
			})
		}
	}
}

func TestPlainDecisionsDoNotAllocate(t *testing.T) {
	p := populations["ten-a-grantee"]
	index := p.index(t, 1000).With([]*capspec.Spec{spec(t, 0, `"did":"*","path":"collections/*","deny":"U"`)}, nil)
	requests := p.requests(t, 1000, 4)
	requests[3].Operation = crudx.Update
	requests[2].Capability = index.Get(index.Decide(&requests[2]).CapID).Capability(crudx.Read)
	for i, want := range []capspec.Reason{"granted", "no_grant", "granted", "denied"} {
		var got capspec.Reason
		require.Zero(t, testing.AllocsPerRun(100, func() { got = index.Decide(&requests[i]).Reason }), want)
		require.Equal(t, want, got)
	}
}
