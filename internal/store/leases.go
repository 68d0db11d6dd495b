package store

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Announcement says that some node decides by leases of a length.
type Announcement struct {
	Length time.Duration
	// Stamp is new each time that a node announces the length.
	Stamp uuid.UUID
}

// AnnounceLease stores an announcement, in place of any of that length.
func (s *Store) AnnounceLease(ctx context.Context, length time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	_, err := s.pool.Exec(ctx, `
		INSERT INTO leases VALUES ($1, $2) ON CONFLICT (length) DO UPDATE SET stamp = excluded.stamp`,
		length, uuid.New())
	return wrap("announcing a lease", err)
}

// WithdrawLease deletes an announcement, unless it has been made anew.
func (s *Store) WithdrawLease(ctx context.Context, old Announcement) error {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	_, err := s.pool.Exec(ctx, `DELETE FROM leases WHERE length = $1 AND stamp = $2`, old.Length, old.Stamp)
	return wrap("withdrawing a lease", err)
}

// Announcements reads them with a query that begins after the call does. Concurrent calls
// share one query and its result, which they must not change.
func (s *Store) Announcements(ctx context.Context) ([]Announcement, error) {
	return s.announcements.Do(ctx, struct{}{})
}

// The join keeps one row, with the state of recovery, even if nothing is announced.
const selectAnnouncements = `
	SELECT pg_is_in_recovery(), length, stamp FROM (SELECT) AS always LEFT JOIN leases ON true`

func (s *Store) readAnnouncements([]struct{}) ([][]Announcement, error) {
	ctx, cancel := context.WithTimeout(context.Background(), quickTimeout)
	defer cancel()
	var found []Announcement
	scan := func(row pgx.CollectableRow) error {
		var standby bool
		var length *time.Duration
		var stamp *uuid.UUID
		if err := row.Scan(&standby, &length, &stamp); err != nil {
			return err
		}
		if standby {
			return errStandby
		}
		if length != nil {
			found = append(found, Announcement{*length, *stamp})
		}
		return nil
	}
	err := autocommit{s.fast}.query(ctx, scan, selectAnnouncements, nil)
	return [][]Announcement{found}, wrap("reading the leases", err)
}
