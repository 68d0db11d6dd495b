package crew

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/bluesky-social/indigo/atproto/syntax"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/outbound"
)

// These bound what one PDS can make the hub hold.
const (
	maxPages     = 1000 // of 100 records
	maxPageBytes = 4 << 20
	maxSyncBytes = 32 << 20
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
func Fetch(ctx context.Context, client *outbound.Client, pds string, hold Hold) (*Fetched, error) {
	f := &fetcher{client: client, pds: strings.TrimSuffix(pds, "/"), hold: hold}
	// The order is a security rule. An owner may bar someone and then add a crew pattern that
	// matches them. Listing the barred records last means never seeing the pattern without the bar.
	for _, kind := range []Kind{Member, Barred} {
		if err := f.listCollection(ctx, kind); err != nil {
			return nil, fmt.Errorf("listing %s: %w", kind.Collection(), err)
		}
	}
	return &f.Fetched, nil
}

// fetcher is the state of one [Fetch].
type fetcher struct {
	Fetched
	client *outbound.Client
	pds    string
	hold   Hold
	bytes  int // read so far
}

// listCollection adds all records of one kind, page by page.
func (f *fetcher) listCollection(ctx context.Context, kind Kind) error {
	query := url.Values{"repo": {string(f.hold.Owner)}, "collection": {kind.Collection()}, "limit": {"100"}}
	uriPrefix := "at://" + string(f.hold.Owner) + "/" + kind.Collection() + "/"
	seen := map[string]bool{}
	for range maxPages + 1 {
		page, err := f.getPage(ctx, query)
		if err != nil {
			return err
		}
		for _, item := range page.Member("records").Elements() {
			uri := item.Member("uri").Text()
			key, inCollection := strings.CutPrefix(uri, uriPrefix)
			_, err := ParseKey(key)
			if !inCollection || err != nil || seen[key] {
				return fmt.Errorf("the PDS listed %.200q, which is not a further record of this collection", uri)
			}
			seen[key] = true
			if err := f.add(Ref{f.hold, kind, key}, item.Member("value")); err != nil {
				return err
			}
		}
		// The last page with records still has a cursor.
		cursor := page.Member("cursor")
		if cursor.Kind() != jsondoc.String || cursor.Text() == "" {
			return nil
		}
		query.Set("cursor", cursor.Text())
	}
	return fmt.Errorf("the PDS has more than %d pages", maxPages)
}

func (f *fetcher) getPage(ctx context.Context, query url.Values) (jsondoc.Value, error) {
	answer, err := f.client.Document(ctx, f.pds+"/xrpc/com.atproto.repo.listRecords?"+query.Encode(), maxPageBytes)
	if err != nil {
		return nil, err
	}
	f.bytes += len(answer.Body)
	if f.bytes > maxSyncBytes {
		return nil, fmt.Errorf("the records come to more than %d MiB", maxSyncBytes>>20)
	}
	page, err := jsondoc.Read(answer.Body)
	switch {
	case answer.Status != http.StatusOK:
		return nil, fmt.Errorf("the PDS answered %d %.200q", answer.Status, page.Member("message").Text())
	case err != nil:
		return nil, fmt.Errorf("the PDS's answer cannot be read: %s", err.Error())
	case page.Member("records").Kind() != jsondoc.Array:
		return nil, errors.New(`the PDS's answer has no "records"`)
	}
	return page, nil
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
