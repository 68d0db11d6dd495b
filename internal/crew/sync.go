package crew

import (
	"context"
	"fmt"
	"time"

	"github.com/bluesky-social/indigo/atproto/syntax"

	"github.com/caphub/caphub/internal/jsondoc"
)

// Fetched is what a PDS has for a hold.
type Fetched struct {
	Records []*Record
	// Remarks name the records that were skipped, or used only in part.
	Remarks []Remark
}

// Remark says what is wrong with a record.
type Remark struct {
	Kind   Kind
	Key    string
	Detail string
}

// Fetch reads all of a hold's crew and barred records from its owner's PDS, or fails.
func Fetch(ctx context.Context, pds *PDS, hold Hold) (*Fetched, error) {
	f := &fetcher{hold: hold}
	// The order is a security rule. An owner may bar someone and then add a crew pattern that
	// matches them. Listing the barred records last means never seeing the pattern without the bar.
	for _, kind := range []Kind{Member, Barred} {
		add := func(key string, v jsondoc.Value) error { return f.add(Ref{hold, kind, key}, v) }
		if err := pds.list(ctx, hold.Owner, kind.Collection(), add); err != nil {
			return nil, fmt.Errorf("listing %s: %w", kind.Collection(), err)
		}
	}
	return &f.Fetched, nil
}

// fetcher is the state of one [Fetch].
type fetcher struct {
	Fetched
	hold Hold
}

// add takes one listed record. A crew record that is malformed is skipped. A barred
// record that is malformed is applied as far as it names anyone, and otherwise fails the
// whole fetch, since skipping it could let someone in.
func (f *fetcher) add(ref Ref, v jsondoc.Value) error {
	if f.isForAnotherHold(v) {
		return nil
	}
	record, err := Parse(ref, v, time.Time{})
	switch {
	case err == nil:
		f.Records = append(f.Records, record)
	case ref.Kind == Member:
		f.Remarks = append(f.Remarks, Remark{ref.Kind, ref.Key, "skipped: " + err.Error()})
	default:
		salvaged, ok := salvage(ref, v)
		if !ok {
			return fmt.Errorf("the barred record %q does not say whom it bars; mend or delete it: %s", ref.Key, err.Error())
		}
		f.Records = append(f.Records, salvaged)
		f.Remarks = append(f.Remarks, Remark{ref.Kind, ref.Key, "applied without an end, although malformed: " + err.Error()})
	}
	return nil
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

// salvage reduces a malformed barred record to whom it names, with no expiry. It reports
// false if the record names nobody, or names someone in a way that cannot be read.
func salvage(ref Ref, v jsondoc.Value) (*Record, bool) {
	grantees, err := readGrantees(v)
	if err != nil || len(grantees) == 0 {
		return nil, false
	}
	var kept jsondoc.Builder
	kept.AddText("$type", ref.Kind.Collection())
	kept.Add("member", v.Member("member"))
	kept.Add("memberPattern", v.Member("memberPattern"))
	return &Record{Ref: ref, JSON: kept.Value(), Grantees: grantees}, true
}
