package store

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
)

const (
	// creationsAtOnce bounds one shared transaction.
	creationsAtOnce = 256
	// creationTimeout keeps a connection that has fallen silent from holding up all of an owner's creates.
	creationTimeout = 10 * time.Second
)

// creation is a new asset on its way to the database.
type creation struct {
	asset  *Asset
	notice *Notice
	// decidedBy is the version of the rules that allowed it.
	decidedBy Version
	done      chan error
	// ctx is that of the caller who waits for it.
	ctx context.Context
}

// creationQueues holds the creations that wait for their owner's next shared transaction.
// An owner has an entry, if only an empty one, while a goroutine works off its queue.
type creationQueues struct {
	mu      sync.Mutex
	waiting map[uuid.UUID][]*creation
}

// add queues a creation. If no goroutine works off the owner's queue, it returns true,
// and the caller must start one.
func (q *creationQueues) add(owner uuid.UUID, c *creation) (first bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.waiting == nil {
		q.waiting = map[uuid.UUID][]*creation{}
	}
	waiting, underWay := q.waiting[owner]
	q.waiting[owner] = append(waiting, c)
	return !underWay
}

// take returns the creations for the owner's next transaction, without those whose
// callers have given up. If it returns nil, the queue is gone and its goroutine must end.
func (q *creationQueues) take(owner uuid.UUID) []*creation {
	q.mu.Lock()
	defer q.mu.Unlock()
	waiting := slices.DeleteFunc(q.waiting[owner], func(c *creation) bool { return c.ctx.Err() != nil })
	if len(waiting) == 0 {
		delete(q.waiting, owner)
		return nil
	}
	n := min(len(waiting), creationsAtOnce)
	q.waiting[owner] = waiting[n:]
	return waiting[:n]
}

// Create stores an asset and its deliveries at a path that nobody else can know of
// yet, so that there is nothing to lock or read. It takes one round trip, and shares
// that and the commit with the owner's other such assets that come meanwhile.
func (t Tree) Create(ctx context.Context, asset *Asset, notice *Notice) error {
	c := &creation{asset: asset, notice: notice, decidedBy: t.decidedBy, done: make(chan error, 1), ctx: ctx}
	if t.store.creations.add(t.key, c) {
		go t.createWaiting(context.WithoutCancel(ctx))
	}
	select {
	case err := <-c.done:
		return wrap("creating an asset", AsErased(err))
	case <-ctx.Done():
		return wrap("creating an asset", ctx.Err())
	}
}

// createWaiting works off the owner's queue until it is empty.
func (t Tree) createWaiting(ctx context.Context) {
	for {
		group := t.store.creations.take(t.key)
		if group == nil {
			return
		}
		err := t.createAll(ctx, group)
		for _, c := range group {
			if len(group) > 1 && isDataError(err) { // one of them must not fail the others
				c.done <- t.createAll(ctx, []*creation{c})
			} else {
				c.done <- err
			}
		}
	}
}

const insertAssets = `
	INSERT INTO assets (owner, ` + assetColumns + `, content, terms, filed)
	VALUES ($1, unnest($2::text[]), 1, unnest($3::uuid[]), unnest($4::text[]), unnest($4::text[]),
		unnest($5::timestamptz[]), unnest($5::timestamptz[]), unnest($6::text[]), unnest($7::bigint[]),
		unnest($8::boolean[]), unnest($9::text[]), unnest($10::bytea[]), unnest($11::text[]), unnest($12::bytea[]))`

// fileNew adds the entries of new assets to control_keys. Terms has those of each asset.
func (tx *Tx) fileNew(assets []*Asset, terms [][]term) {
	var paths []string
	for i, a := range assets {
		paths = append(paths, slices.Repeat([]string{a.Path.String()}, len(terms[i]))...)
	}
	tx.queue(`
		INSERT INTO control_keys (owner, term, path) VALUES ($1, unnest($2::bigint[]), unnest($3::text[]))`,
		slices.Concat(terms...), paths)
}

func (t Tree) createAll(ctx context.Context, group []*creation) error {
	ctx, cancel := context.WithTimeout(ctx, creationTimeout)
	defer cancel()
	assets := column(group, func(c *creation) *Asset { return c.asset })
	terms := column(assets, assetTerms)
	return t.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		tx.queue(insertAssets,
			column(assets, func(a *Asset) string { return a.Path.String() }),
			column(assets, func(a *Asset) uuid.UUID { return a.ID }),
			column(assets, func(a *Asset) string { return a.Author }),
			column(assets, func(a *Asset) time.Time { return a.CreatedAt }),
			column(assets, func(a *Asset) string { return a.ContentType }),
			column(assets, func(a *Asset) int64 { return int64(len(a.Content)) }),
			column(assets, func(a *Asset) bool { return a.Opaque }),
			column(assets, func(a *Asset) string { return valuesText(a.Keys) }),
			column(assets, func(a *Asset) []byte { return a.Content }),
			column(terms, termsText),
			column(assets, func(a *Asset) []byte { return assetFingerprint(a, valuesText(a.Keys)) }))
		tx.fileNew(assets, terms)
		tx.shareUsageLock()
		tx.GrowUsage(usageOfNew(assets))
		for _, c := range group {
			if err := tx.Enqueue(ctx, c.notice); err != nil {
				return err
			}
		}
		for _, rules := range slices.Compact(column(group, func(c *creation) Version { return c.decidedBy })) {
			tx.RefuseIfErased(rules)
		}
		return nil
	})
}
