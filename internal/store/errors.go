package store

import (
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

var errCorrupt = errors.New("the database holds a record that this version cannot read")

// Transient reports whether an error from the store is one of reaching the
// database, which may pass, rather than a fault of the hub's.
func Transient(err error) bool {
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch fault.Code[:2] {
		case "08", "25", "28", "3D", "40", "53", "55", "57", "58":
			return true
		}
		return false
	}
	return !errors.Is(err, errCorrupt)
}

// isDataError reports whether PostgreSQL refused a value, or a row for a constraint.
func isDataError(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refusal.Code[:2] == "22" || refusal.Code[:2] == "23")
}
