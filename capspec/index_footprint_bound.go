package capspec

import (
	"math"

	"github.com/google/uuid"
)

// FootprintBound returns a size that [Index.Footprint] does not exceed once the specs in put
// have been stored, read back and filed, whichever others are removed. It files nothing, so it is
// cheaper than [Index.With]. It is [math.MaxInt] if a delegation or an unreadable spec is affected.
func (ix *Index) FootprintBound(put []*Spec) int {
	bytes := ix.Footprint()
	list := termList{seed: ix.seed}
	ids := make([]uuid.UUID, len(put))
	for i, spec := range put {
		if spec.isDelegation() || spec.inert != nil {
			return math.MaxInt
		}
		ids[i] = spec.ID
		stored := *spec
		stored.jsonBytes = uint32(len(spec.MarshalUnder(Path{})))
		bytes += stored.footprint() + filingBytes
		spec.buckets(func(in bucket, _ string) {
			list.terms = list.terms[:0]
			list.addSpec(ix, in, spec)
			bytes += filingFootprint(list.terms)
		})
	}
	// A delegation has the terms of the specs above it.
	if childless := ix.descendants(ids, func(*Spec) bool { return false }); !childless {
		return math.MaxInt
	}
	return bytes
}
