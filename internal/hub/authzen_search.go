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
	"github.com/caphub/caphub/internal/store"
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
	// decided has the candidates that were evaluated for that, so that the page need not do it again.
	decided map[string]bool
}

// Search lists the subjects, resources or actions that an evaluation would allow.
func (h *Hub) Search(ctx context.Context, call *Call, asked *authzen.Search, paging Paging) (Found, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Execute, checkPath)
	if err != nil {
		return Found{}, err
	}
	s := &search{authorizer: az, asked: asked, decided: map[string]bool{}}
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
	stored, err := s.storedPaths(ctx)
	if err != nil {
		return page, err
	}
	for tried := 0; ; {
		names, through, err := s.nextNames(ctx, stored)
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
		if through == "" {
			return page, nil
		}
		s.place = through
		if !s.asked.Strict {
			page.Next = s.token()
			return page, nil
		}
	}
}

// nextNames returns the next candidates after the place, sorted. If others may follow them,
// through is the name after which those come.
func (s *search) nextNames(ctx context.Context, stored pathScanner) (names []string, through string, err error) {
	if stored != nil {
		folder := s.asked.Folder.String() + "/"
		found, err := stored(ctx, folder+s.place)
		if err != nil {
			return nil, "", err
		}
		for _, path := range found.Items {
			id, _ := s.asked.IDOf(path)
			names = append(names, id)
		}
		through = strings.TrimPrefix(found.Through, folder)
	}
	for name := range s.named {
		// Stored paths that have not been read yet may come before a later name.
		tooFar := through != "" && name > through
		if name > s.place && !tooFar {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), through, nil
}

// pathScanner reads the paths of the next assets or objects after a path.
type pathScanner func(ctx context.Context, after string) (store.Scanned[capspec.Path], error)

func pathsOf[T any](scanner *store.Scanner[T], pathOf func(T) capspec.Path) pathScanner {
	return func(ctx context.Context, after string) (store.Scanned[capspec.Path], error) {
		found, err := scanner.Next(ctx, after, scanChunk)
		paths := store.Scanned[capspec.Path]{Through: found.Through}
		for _, item := range found.Items {
			paths.Items = append(paths.Items, pathOf(item))
		}
		return paths, err
	}
}

// storedPaths returns a scanner of the assets or objects that a search for resources tries, or nil.
// Without a pattern, only those that specs name can be allowed, and none is read.
func (s *search) storedPaths(ctx context.Context) (pathScanner, error) {
	if s.asked.For != authzen.Resources || len(s.unlisted) == 0 {
		return nil, nil
	}
	e := s.asked.Envelope
	e.Path = s.asked.Folder
	// The request has no Touches, so its plan holds whatever some content would have allowed.
	req := s.requestFor(&e)
	creates := e.Operation == crudx.Create
	if creates {
		req.Object = nil // A create is judged by keys of its own, of which the version differs from path to path.
	}
	selection, err := s.selection(ctx, &req)
	if err != nil {
		return nil, err
	}
	if selection == nil {
		return nil, nil
	}
	selection.IgnoreKeys = creates
	if e.Path.InAssetTree() {
		return pathsOf(s.tree().ScanAssets(*selection), func(a *store.Asset) capspec.Path { return a.Path }), nil
	}
	return pathsOf(s.tree().ScanObjects(*selection), func(o *store.Object) capspec.Path { return o.Path }), nil
}

// allows evaluates the search with a name in its open part.
func (s *search) allows(ctx context.Context, name string) (bool, error) {
	if allowed, known := s.decided[name]; known {
		return allowed, nil
	}
	e, ok := s.asked.With(name)
	if !ok {
		return false, nil
	}
	op, err := s.evaluate(ctx, e)
	return op.decision.Allowed, err
}
