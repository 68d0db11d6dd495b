package store

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

// workChannel is where a node tells the others that it has stored work for later.
const workChannel = "caphub_work"

// ErrCannotListen says that the sessions are a pooler's, which passes on no notifications.
var ErrCannotListen = errors.New("a pooler passes on no notifications")

// NotifyOfWork is heard by every [Store.ListenForWork] on the database, even if it is sent through a
// pooler. A notification takes a lock on the whole server while it commits, so this is not for every write.
func (s *Store) NotifyOfWork(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	_, err := s.outbox.Exec(ctx, `NOTIFY `+workChannel)
	return wrap("notifying the other nodes", err)
}

// ListenForWork takes a connection of its own, and calls heard once it listens and then for each
// notification. It returns when ctx or the connection ends.
func (s *Store) ListenForWork(ctx context.Context, heard func()) error {
	if s.target.pooled {
		return ErrCannotListen
	}
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	s.hangUp.Store(&hangUp)
	conn, err := pgx.ConnectConfig(ctx, s.target.config.ConnConfig)
	if err != nil {
		return wrap("connecting to listen", err)
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, `LISTEN `+workChannel)
	for err == nil {
		heard()
		_, err = conn.WaitForNotification(ctx)
	}
	return wrap("listening to the other nodes", err)
}

// NextWork returns how long it is until there is work in the background, and at most limit.
// That is no time at all while any delivery is pending.
func (s *Store) NextWork(ctx context.Context, limit time.Duration) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, outboxTimeout)
	defer cancel()
	var pending bool
	var untilSync *time.Duration
	var b pgx.Batch
	b.Queue(outboxSettings)
	b.Queue(`SELECT FROM deliveries WHERE status = 'pending' LIMIT 1`).Query(func(rows pgx.Rows) error {
		pending = rows.Next()
		return nil
	})
	b.Queue(`SELECT min(next_at) - now() FROM hold_syncs`).QueryRow(func(row pgx.Row) error {
		return row.Scan(&untilSync)
	})
	if err := s.outbox.SendBatch(ctx, &b).Close(); err != nil {
		return 0, wrap("looking for work", err)
	}
	switch {
	case pending:
		return 0, nil
	case untilSync != nil:
		return min(max(*untilSync, 0), limit), nil
	}
	return limit, nil
}
