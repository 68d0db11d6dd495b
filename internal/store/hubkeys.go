package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// HubKey is one generation of a key that all nodes share.
type HubKey struct {
	Name string
	// Generation counts the keys of one name, from 1.
	Generation int
	Material   []byte
	CreatedAt  time.Time
	SignsFrom  time.Time
}

// HubKeys are all of the hub's keys, by name and then from old to new.
type HubKeys struct {
	Keys []HubKey
	// Now is when they were read, by the database's clock. It is zero if there are none.
	Now time.Time
}

const selectHubKeys = `
	SELECT name, generation, material, created_at, signs_from, statement_timestamp()
	FROM hub_keys ORDER BY name, generation`

// HubKeys reads the hub's keys.
func (s *Store) HubKeys(ctx context.Context) (HubKeys, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, selectHubKeys) // The rows hold the error too.
	stored, err := scanHubKeys(rows)
	return stored, wrap("reading the hub's keys", err)
}

func scanHubKeys(rows pgx.Rows) (stored HubKeys, err error) {
	var key HubKey
	columns := []any{&key.Name, &key.Generation, &key.Material, &key.CreatedAt, &key.SignsFrom, &stored.Now}
	_, err = pgx.ForEachRow(rows, columns, func() error {
		stored.Keys = append(stored.Keys, key)
		return nil
	})
	return stored, err
}

// ChangeHubKeys replaces the hub's keys with those that change makes of them, and returns
// the result. Changes take turns, and do not hold up a node that reads the keys.
func (s *Store) ChangeHubKeys(ctx context.Context, change func(HubKeys) ([]HubKey, error)) (HubKeys, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var stored HubKeys
	err := pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) (err error) {
		if stored, err = s.lockHubKeys(ctx, tx); err != nil {
			return err
		}
		if stored.Keys, err = change(stored); err != nil {
			return err
		}
		batch := &pgx.Batch{}
		batch.Queue(`DELETE FROM hub_keys`)
		for _, key := range stored.Keys {
			batch.Queue(`
				INSERT INTO hub_keys (name, generation, material, created_at, signs_from) VALUES ($1, $2, $3, $4, $5)`,
				key.Name, key.Generation, key.Material, key.CreatedAt, key.SignsFrom)
		}
		return tx.SendBatch(ctx, batch).Close()
	})
	return stored, wrap("changing the hub's keys", err)
}

// lockHubKeys waits for the turn to change the keys, and reads them and the time.
func (s *Store) lockHubKeys(ctx context.Context, tx pgx.Tx) (stored HubKeys, err error) {
	batch := &pgx.Batch{}
	batch.Queue(s.txSettings)
	batch.Queue(`LOCK TABLE hub_keys IN EXCLUSIVE MODE`)
	batch.Queue(selectHubKeys).Query(func(rows pgx.Rows) (err error) {
		stored, err = scanHubKeys(rows)
		return err
	})
	batch.Queue(`SELECT clock_timestamp()`).QueryRow(func(row pgx.Row) error { return row.Scan(&stored.Now) })
	err = tx.SendBatch(ctx, batch).Close()
	return stored, err
}
