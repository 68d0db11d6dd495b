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

	"github.com/caphub/caphub/crudx"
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

// Remark says what is wrong with a record. Its JSON is part of the API.
type Remark struct {
	Kind   Kind   `json:"kind"`
	Key    string `json:"rkey"`
	Detail string `json:"detail"`
}

// Fetch reads all of a hold's crew and barred records from its owner's PDS, or fails.
func Fetch(ctx context.Context, client *outbound.Client, pds string, hold Hold) (*Fetched, error) {
	f := &fetch{client: client, pds: strings.TrimSuffix(pds, "/"), hold: hold}
	// The crew comes first, so that whoever was barred before a pattern let them in is seen barred.
	for _, kind := range []Kind{Member, Barred} {
		if err := f.collection(ctx, kind); err != nil {
			return nil, fmt.Errorf("listing %s: %w", kind.Collection(), err)
		}
	}
	return &f.Fetched, nil
}

type fetch struct {
	Fetched
	client *outbound.Client
	pds    string
	hold   Hold
	bytes  int
}

func (f *fetch) collection(ctx context.Context, kind Kind) error {
	query := url.Values{"repo": {string(f.hold.Owner)}, "collection": {kind.Collection()}, "limit": {"100"}}
	seen := map[string]bool{}
	for range maxPages + 1 {
		page, err := f.page(ctx, query)
		if err != nil {
			return err
		}
		for _, item := range page.Member("records").Elements() {
			key, ours := strings.CutPrefix(item.Member("uri").Text(), "at://"+string(f.hold.Owner)+"/"+kind.Collection()+"/")
			if _, err := ParseKey(key); !ours || err != nil || seen[key] {
				return fmt.Errorf("the PDS listed %.200q, which is not a further record of this collection", item.Member("uri").Text())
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

func (f *fetch) page(ctx context.Context, query url.Values) (jsondoc.Value, error) {
	answer, err := f.client.Document(ctx, f.pds+"/xrpc/com.atproto.repo.listRecords?"+query.Encode(), maxPageBytes)
	if err != nil {
		return nil, err
	}
	if f.bytes += len(answer.Body); f.bytes > maxSyncBytes {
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

// add takes one listed record. A crew record that is malformed is skipped. A bar
// is applied as far as it names anyone, and otherwise fails the whole fetch,
// since skipping it could let someone in.
func (f *fetch) add(ref Ref, v jsondoc.Value) error {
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

func (f *fetch) isForAnotherHold(v jsondoc.Value) bool {
	uri, err := syntax.ParseATURI(v.Member("hold").Text())
	return err == nil && uri.Collection() == holdCollection && uri.RecordKey() != "" && string(uri.RecordKey()) != f.hold.Name
}

// salvage returns a bar of whoever a malformed record names.
func salvage(ref Ref, v jsondoc.Value) (*Record, bool) {
	grantees, err := readGrantees(v)
	var kept jsondoc.Builder
	kept.AddText("$type", ref.Kind.Collection())
	kept.Add("member", v.Member("member"))
	kept.Add("memberPattern", v.Member("memberPattern"))
	return &Record{Ref: ref, JSON: kept.Value(), Grantees: grantees}, err == nil && len(grantees) > 0
}

// Stored returns who a stored record is about, and its role.
func Stored(ref Ref, v jsondoc.Value) *Record {
	record, _ := salvage(ref, v) // a captain record names nobody
	record.JSON, record.Role = v, crudx.Role(v.Member("role").Text())
	return record
}
