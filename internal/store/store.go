package store

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/batch"
	"github.com/caphub/caphub/internal/share"
)

const (
	connectTimeout = 5 * time.Second
	// quickTimeout bounds the reads that every request waits for.
	quickTimeout   = 3 * time.Second
	acquireTimeout = 10 * time.Second
	// outboxTimeout is well within the lease of a delivery.
	outboxTimeout = 8 * time.Second
	queryTimeout  = 30 * time.Second
	// idleTimeout is how long a node that is paused keeps its locks.
	idleTimeout = 10 * time.Second
	// loadTimeout bounds reading all of an owner's rules.
	loadTimeout = 5 * time.Minute

	defaultPoolSize = 16
	minPoolSize     = 4
	outboxPoolSize  = 4
	// Each of the fast pool's two reads uses one connection at a time, but one to a silent host
	// takes 15 seconds to close.
	fastPoolSize = 4
)

// Store is the hub's database.
type Store struct {
	pool *pool
	// turns divides pool among owners, and changes queues each one's changes of rules.
	turns   *share.Pool
	changes share.Queues
	// queueLimit is how long a change waits there.
	queueLimit time.Duration
	// fast serves only the shared reads of revisions and of leases, so that no queue of writes can delay a decision.
	fast *pool
	// outbox serves the sending of deliveries, so that they keep up with writes that fill the pool.
	outbox *pool
	target *target
	log    *slog.Logger
	// loadSilence is how long a load of rules waits for its next row.
	loadSilence time.Duration
	// idleLimit is how long PostgreSQL keeps a transaction whose node is silent, and
	// txSettings the statement that each [Tx] begins with. [Store.limitIdling] sets both.
	idleLimit  time.Duration
	txSettings string

	versions      *batch.Group[capspec.DID, Version]
	announcements *batch.Group[struct{}, []Announcement]
	creations     creationQueues
	trials        trialWrites
	// hangUp ends the latest [Store.ListenForWork], or is nil.
	hangUp atomic.Pointer[context.CancelFunc]
	// enqueued is told, after a commit, of the targets that have new deliveries.
	enqueued func(owner capspec.DID, targets []string)
}

// Open connects to the database and brings its schema up to date.
func Open(ctx context.Context, url string, log *slog.Logger) (*Store, error) {
	s, err := connect(ctx, url, log)
	if err != nil {
		return nil, err
	}
	if err := s.migrate(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// connect returns a Store whose tables may be missing, or of another version.
func connect(ctx context.Context, url string, log *slog.Logger) (*Store, error) {
	target, err := examine(ctx, url, log)
	if err != nil {
		return nil, err
	}
	s := &Store{target: target, log: log, loadSilence: queryTimeout, queueLimit: changeQueueTimeout}
	s.limitIdling(idleTimeout)
	s.versions = batch.New(s.readVersions)
	s.announcements = batch.New(s.readAnnouncements)
	s.trials.owner = uuid.New()
	s.trials.shared = batch.New(s.recentTrial)
	s.enqueued = func(capspec.DID, []string) {}
	if err := s.openPools(context.WithoutCancel(ctx)); err != nil {
		s.Close()
		return nil, wrap("setting up the connection pools", err)
	}
	return s, nil
}

func (s *Store) openPools(ctx context.Context) (err error) {
	config := s.target.config
	s.turns = share.NewPool(connectionRule(config.MaxConns))
	s.pool, err = s.newPool(ctx, config, s.target.settings(durableCommit))
	if err != nil {
		return err
	}
	s.fast, err = s.newPool(ctx, resized(config, fastPoolSize), s.target.settings())
	if err != nil {
		return err
	}
	s.outbox, err = s.newPool(ctx, resized(config, outboxPoolSize), s.target.settings())
	return err
}

func (s *Store) newPool(ctx context.Context, config *pgxpool.Config, settings string) (*pool, error) {
	conns, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	// After SIGTERM, PostgreSQL takes no new connections and waits for the old ones to end.
	return &pool{conns: conns, settings: settings, pooled: s.target.pooled, shuttingDown: s.disconnect}, nil
}

// resized returns the configuration of a pool of the given size, whatever the URL asks for the main one.
func resized(config *pgxpool.Config, size int32) *pgxpool.Config {
	config = config.Copy()
	config.MaxConns = size
	config.MinConns = 0
	config.MinIdleConns = 0
	return config
}

func (s *Store) pools() []*pool { return []*pool{s.fast, s.outbox, s.pool} }

// disconnect ends every connection, each as soon as it is not in use. New ones are made as needed.
func (s *Store) disconnect() {
	for _, pool := range s.pools() {
		pool.conns.Reset()
	}
	if hangUp := s.hangUp.Load(); hangUp != nil {
		(*hangUp)()
	}
}

// Close releases the connections.
func (s *Store) Close() {
	for _, pool := range s.pools() {
		if pool != nil {
			pool.conns.Close()
		}
	}
}

// ownerSpace is the namespace of the UUIDs that owners are keyed by. It is part
// of the storage format.
var ownerSpace = uuid.MustParse("6f1c1f0a-5b7e-4c55-8d0b-ca9b0b5e7a11")

func ownerKey(did capspec.DID) uuid.UUID {
	return uuid.NewHash(sha256.New(), ownerSpace, []byte(did), 8)
}
