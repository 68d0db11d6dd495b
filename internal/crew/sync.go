package crew

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bluesky-social/indigo/atproto/syntax"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// maxBarsNamed bounds the remarks about single bars that name another hold.
const maxBarsNamed = 20

// Fetched is what a repository has for a hold.
type Fetched struct {
	Records []*Record
	// Remarks name the records that were skipped, or used only in part.
	Remarks []Remark
	// ForOtherHolds counts the records that were passed over because they name another hold.
	ForOtherHolds int
}

// Remark says what is wrong with a record, or with no Key something about the sync as a whole.
type Remark struct {
	Kind   Kind
	Key    string
	Detail string
}

// Fetch reads all of a hold's records from the repository of the DID from, or fails. With no
// from, it reads the crew and barred records of the hold's owner, and no captain record.
func Fetch(ctx context.Context, pds *PDS, hold Hold, from capspec.DID) (*Fetched, error) {
	f := &fetcher{hold: hold, repo: cmp.Or(from, hold.Owner)}
	// The order is a security rule. An owner may bar someone and then open the hold, or add a pattern
	// that matches them. Listing the barred records last means never seeing that without the bar.
	for _, kind := range []Kind{Member, Captain, Barred} {
		if kind == Captain && from == "" {
			continue
		}
		add := func(key string, v jsondoc.Value) error { return f.add(Ref{hold, kind, key}, v) }
		if err := pds.list(ctx, f.repo, kind.Collection(), add); err != nil {
			return nil, fmt.Errorf("listing %s: %w", kind.Collection(), err)
		}
	}
	if unnamed := f.barsPassedOver - maxBarsNamed; unnamed > 0 {
		f.remark(Ref{hold, Barred, ""}, fmt.Sprintf("%d more barred records were skipped for their \"hold\"", unnamed))
	}
	if f.repo != hold.Owner && !f.sawCaptain {
		f.remark(Ref{hold, Captain, CaptainKey}, "missing: the repository names no owner, and does not open the hold")
	}
	return &f.Fetched, nil
}

// fetcher is the state of one [Fetch].
type fetcher struct {
	Fetched
	hold       Hold
	repo       capspec.DID
	sawCaptain bool
	// barsPassedOver counts the calls of remarkOnBarOfAnotherHold.
	barsPassedOver int
}

func (f *fetcher) remark(ref Ref, detail string) {
	f.Remarks = append(f.Remarks, Remark{ref.Kind, ref.Key, detail})
}

// add takes one listed record. A crew or captain record that is malformed is skipped. A
// barred record that is malformed is applied as far as it names anyone, and otherwise fails
// the whole fetch, since skipping it could let someone in.
func (f *fetcher) add(ref Ref, v jsondoc.Value) error {
	if f.isForAnotherHold(v) {
		f.ForOtherHolds++
		if ref.Kind == Barred && f.repo != f.hold.Owner {
			f.remarkOnBarOfAnotherHold(ref, v)
		}
		return nil
	}
	if ref.Kind == Captain {
		if ref.Key != CaptainKey {
			f.remark(ref, fmt.Sprintf("skipped: only the captain record with the key %q counts", CaptainKey))
			return nil
		}
		f.sawCaptain = true
	}
	record, unused, err := ParseSynced(ref, f.rehome(v))
	switch {
	case err == nil:
		f.Records = append(f.Records, record)
		if unused != "" {
			f.remark(ref, "used in part: "+unused)
		}
	case ref.Kind != Barred:
		f.remark(ref, "skipped: "+err.Error())
	default:
		salvaged, ok := salvage(ref, v)
		if !ok {
			return fmt.Errorf("the barred record %q does not say whom it bars; mend or delete it: %s",
				ref.Key, err.Error())
		}
		salvaged.Synced = true
		f.Records = append(f.Records, salvaged)
		f.remark(ref, "applied without an end, although malformed: "+err.Error())
	}
	return nil
}

// remarkOnBarOfAnotherHold is for a repository that is not the owner's. It may know the hold by
// another name, and its captain record may open the hold to those whom it means to bar.
func (f *fetcher) remarkOnBarOfAnotherHold(ref Ref, v jsondoc.Value) {
	f.barsPassedOver++
	if f.barsPassedOver <= maxBarsNamed {
		f.remark(ref, fmt.Sprintf(`skipped: it bars nobody here, since its "hold" is %.200q`, v.Member("hold").Text()))
	}
}

// isForAnotherHold reports whether a record's "hold" is the well-formed URI of a hold
// with another name. One repository keeps the records of all of its owner's holds.
func (f *fetcher) isForAnotherHold(v jsondoc.Value) bool {
	uri, err := syntax.ParseATURI(v.Member("hold").Text())
	if err != nil || uri.Collection() != holdCollection {
		return false
	}
	return uri.RecordKey() != "" && string(uri.RecordKey()) != f.hold.Name
}

// rehome makes a record about the repository's own hold of this name one about the hold that is synced.
func (f *fetcher) rehome(v jsondoc.Value) jsondoc.Value {
	theirs := Hold{Owner: f.repo, Name: f.hold.Name}
	if v.Member("hold").Text() != theirs.URI() {
		return v
	}
	return v.With([]string{"hold"}, jsondoc.Quote(f.hold.URI()))
}
