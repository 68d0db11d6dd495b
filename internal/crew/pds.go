package crew

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/outbound"
)

// These bound what one PDS can make the hub hold.
const (
	pageRecords  = 100 // the most that listRecords gives
	maxPages     = 1000
	maxPageBytes = 4 << 20
	maxSyncBytes = 32 << 20
)

// PDS is the server that has a repository. A value is good for one [Fetch].
type PDS struct {
	Client *outbound.Client
	URL    string
	// OnPause, if set, is told each time that the PDS asks to be left alone, and for how long.
	OnPause func(time.Duration)

	bytes int // read so far
}

// list calls add for each record of one collection of a repository, page by page.
func (p *PDS) list(
	ctx context.Context, repo capspec.DID, collection string, add func(key string, v jsondoc.Value) error,
) error {
	query := url.Values{"repo": {string(repo)}, "collection": {collection}}
	uriPrefix := "at://" + string(repo) + "/" + collection + "/"
	seenKeys := map[string]bool{}
	seenCursors := map[string]bool{}
	for range maxPages + 1 {
		page, err := p.getPage(ctx, query)
		if err != nil {
			return err
		}
		for _, item := range page.Member("records").Elements() {
			uri := item.Member("uri").Text()
			key, inCollection := strings.CutPrefix(uri, uriPrefix)
			_, err := ParseKey(key)
			if !inCollection || err != nil || seenKeys[key] {
				return fmt.Errorf("the PDS listed %.200q, which is not a further record of this collection", uri)
			}
			seenKeys[key] = true
			if err := add(key, item.Member("value")); err != nil {
				return err
			}
		}
		// Only the cursor tells the end: a page may be short, and the last one with records still has a cursor.
		cursor := page.Member("cursor")
		switch {
		case isUnset(cursor):
			return nil
		case cursor.Kind() != jsondoc.String:
			return fmt.Errorf("the PDS's cursor is %s, and not a string", cursor.Kind())
		case seenCursors[cursor.Text()]:
			return fmt.Errorf("the PDS gave the cursor %.100q twice, so its list has no end", cursor.Text())
		}
		seenCursors[cursor.Text()] = true
		query.Set("cursor", cursor.Text())
	}
	return fmt.Errorf("the PDS has more than %d pages", maxPages)
}

// getPage returns one answer of listRecords. If a page is too large, it asks for fewer records.
func (p *PDS) getPage(ctx context.Context, query url.Values) (jsondoc.Value, error) {
	for limit := pageRecords; ; limit /= 10 {
		query.Set("limit", strconv.Itoa(limit))
		answer, err := p.get(ctx, strings.TrimSuffix(p.URL, "/")+"/xrpc/com.atproto.repo.listRecords?"+query.Encode())
		if errors.Is(err, outbound.ErrTooLarge) && limit > 1 {
			continue
		}
		if err != nil {
			return nil, err
		}
		p.bytes += len(answer.Body)
		if p.bytes > maxSyncBytes {
			return nil, fmt.Errorf("the records come to more than %d MiB", maxSyncBytes>>20)
		}
		return readPage(answer)
	}
}

func readPage(answer *outbound.Response) (jsondoc.Value, error) {
	page, err := jsondoc.ReadForeign(answer.Body)
	if answer.Status != http.StatusOK {
		return nil, fmt.Errorf("the PDS answered %d %.200q", answer.Status, page.Member("message").Text())
	}
	if err != nil {
		return nil, fmt.Errorf("the PDS's answer cannot be read: %s", err.Error())
	}
	// A server in Go may well write null for a collection that it does not have.
	if kind := page.Member("records").Kind(); kind != jsondoc.Array && kind != jsondoc.Null {
		return nil, errors.New(`the PDS's answer has no "records"`)
	}
	return page, nil
}
