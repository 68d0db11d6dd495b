package rulecache

import (
	"context"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const (
	// A load is large if so many like it would fill the cache. The main pool runs about as many at once.
	smallLoadsPerCache = 16
	// maxSmallLoad bounds a small load however large the cache is, and so the specs that are counted before a load.
	maxSmallLoad = 64 << 20
	// maxTurnWait is how long a large load waits for those before it.
	maxTurnWait = 30 * time.Second

	// About what a spec takes in an index: so many bytes, and so many times the length of its JSON.
	specBytes, jsonCopies = 400, 2
)

// loadInTurn brings an entry up to date. Rules count against the cache's bound only once they
// are loaded, so large loads take turns: together they could take more memory than there is.
func (c *Cache) loadInTurn(ctx context.Context, owner capspec.DID, e *entry) (*Snapshot, error) {
	e.loading.Lock()
	defer e.loading.Unlock()
	tree := c.store.Tree(owner)
	from := later(e.snapshot.Load(), c.takeEvicted(owner))
	large := min(c.maxBytes/smallLoadsPerCache, maxSmallLoad)
	size, err := tree.SizeOfChanges(ctx, from.Version, large/specBytes+1)
	if err != nil {
		return nil, err
	}
	if size.Specs*specBytes+size.Bytes*jsonCopies > large {
		waitCtx, cancel := context.WithTimeout(ctx, maxTurnWait)
		defer cancel()
		if c.largeLoad.Acquire(waitCtx, 1) != nil {
			return nil, problem.New(problem.Overloaded, "the hub is loading the large rules of other owners: try again")
		}
		defer c.largeLoad.Release(1)
	}
	return c.load(ctx, tree, e, from)
}

// load gives an entry the rules as the database has them now. It needs e.loading.
func (c *Cache) load(ctx context.Context, tree store.Tree, e *entry, from *Snapshot) (*Snapshot, error) {
	next, err := c.advance(ctx, tree, from)
	if err != nil {
		return nil, err
	}
	e.snapshot.Store(next)
	c.account(e, next)
	return next, nil
}

// later returns the snapshot that is the better start for a load. Other may be nil.
func later(snapshot, other *Snapshot) *Snapshot {
	if other != nil && other.Version.Revision > snapshot.Version.Revision {
		return other
	}
	return snapshot
}
