package hub

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/authzen"
)

// Found is a page of an AuthZEN search. The search is complete if nothing is unlisted or missing.
type Found struct {
	Page[string]
	// Unlisted are the patterns, groups and the like that may allow more than can be listed.
	Unlisted []string
	// Missing names some of the facts for want of which a result may have been left out.
	Missing []string
}

// maxTried bounds the work of one page of a search.
const maxTried = 10_000

// search is one page of an AuthZEN search in the making.
type search struct {
	*authorizer
	asked *authzen.Search
	candidates
	// place is the last name that has been dealt with, on this page or an earlier one.
	place string
	// missing is worked out for the first page, and the token takes it to the others.
	missing []string
}

// Search lists the subjects, resources or actions that an evaluation would allow.
func (h *Hub) Search(ctx context.Context, call *Call, asked *authzen.Search, paging Paging) (Found, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return Found{}, err
	}
	s := &search{authorizer: az, asked: asked}
	if err := s.resume(paging.Cursor); err != nil {
		return Found{}, err
	}
	if asked.Vain {
		return Found{}, nil
	}
	if err := s.gather(ctx); err != nil {
		return Found{}, err
	}
	if paging.Cursor == "" {
		if err := s.findMissing(ctx); err != nil {
			return Found{}, err
		}
	}
	found := Found{Unlisted: slices.Sorted(maps.Keys(s.unlisted)), Missing: s.missing}
	found.Page, err = s.page(ctx, paging.Limit)
	return found, err
}

// token returns the token of the next page. It holds a line for each missing fact,
// the digest of the request, and the place.
func (s *search) token() string {
	var text strings.Builder
	for _, fact := range s.missing {
		text.WriteString(fact + "\n")
	}
	return s.hub.cursors.seal(text.String() + s.asked.Digest + s.place)
}

// resume takes up a search where its token says.
func (s *search) resume(token string) error {
	if token == "" {
		return nil
	}
	text, err := s.hub.cursors.open(token)
	if err != nil && !errors.Is(err, errBadCursor) {
		return err
	}
	facts, place, same := strings.Cut(text, s.asked.Digest)
	if err != nil || !same {
		return authzen.ErrPageToken
	}
	s.place = place
	s.missing = strings.FieldsFunc(facts, func(r rune) bool { return r == '\n' })
	return nil
}

// page tries the candidates after the place, in order. A strict PDP goes on until it
// has seen one result more than the limit, so as to give no token for an empty page.
func (s *search) page(ctx context.Context, limit int) (page Page[string], err error) {
	for tried := 0; ; {
		names, more, err := s.nextNames(ctx)
		if err != nil {
			return page, err
		}
		for _, name := range names {
			full := len(page.Items) == limit
			if full && !s.asked.Strict || tried == maxTried {
				page.Next = s.token()
				return page, nil
			}
			tried++
			allowed, err := s.allows(ctx, name)
			if err != nil {
				return page, err
			}
			if allowed && full {
				page.Next = s.token()
				return page, nil
			}
			if allowed {
				page.Items = append(page.Items, name)
			}
			s.place = name
		}
		if !more {
			return page, nil
		}
		if !s.asked.Strict {
			page.Next = s.token()
			return page, nil
		}
	}
}

// nextNames returns the next candidates after the place, sorted, and whether others follow them.
func (s *search) nextNames(ctx context.Context) (names []string, more bool, err error) {
	stored, more, err := s.storedPaths(ctx)
	if err != nil {
		return nil, false, err
	}
	for _, path := range stored {
		id, _ := s.asked.IDOf(path)
		names = append(names, id)
	}
	for name := range s.named {
		// Stored paths that have not been read yet may come before a later name.
		tooFar := more && name > names[len(stored)-1]
		if name > s.place && !tooFar {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), more, nil
}

// storedPaths returns the next of the assets or objects that a search for resources tries.
// Without a pattern, only those that specs name can be allowed, and none is read.
func (s *search) storedPaths(ctx context.Context) (paths []capspec.Path, more bool, err error) {
	if s.asked.For != authzen.Resources || len(s.unlisted) == 0 {
		return nil, false, nil
	}
	folder := s.asked.Folder
	after := folder.String() + "/" + s.place
	if !folder.InAssetTree() {
		objects, err := s.tree().Objects(ctx, folder, after, scanChunk)
		for _, object := range objects.Items {
			paths = append(paths, object.Path)
		}
		return paths, objects.More, err
	}
	assets, err := s.tree().Assets(ctx, folder, after, scanChunk)
	for _, asset := range assets.Items {
		paths = append(paths, asset.Path)
	}
	return paths, assets.More, err
}

// allows evaluates the search with a name in its open part.
func (s *search) allows(ctx context.Context, name string) (bool, error) {
	e, ok := s.asked.With(name)
	if !ok {
		return false, nil
	}
	op, err := s.evaluate(ctx, e)
	return op.decision.Allowed, err
}
