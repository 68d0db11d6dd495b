package store

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

var errCorrupt = errors.New("the database holds a record that this version cannot read")

// wrap puts the name of an operation, such as "reading an asset", before an error.
// It returns nil for nil.
func wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", op, err)
}

// sqlStateClass returns the first two characters of the code that PostgreSQL
// answered with, or "" if the error is not an answer from PostgreSQL.
func sqlStateClass(err error) string {
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return answer.Code[:2]
	}
	return ""
}

// Transient reports whether an error from the store is one of reaching the
// database, which may pass, rather than a fault of the hub's.
func Transient(err error) bool {
	switch sqlStateClass(err) {
	case "":
		return !errors.Is(err, errCorrupt)
	case "08", // connection exception
		"25", // invalid transaction state, such as a write on a standby
		"28", // invalid authorization
		"3D", // no such database
		"40", // transaction rollback, such as a deadlock
		"53", // insufficient resources
		"55", // object not in the state needed, such as a lock that timed out
		"57", // operator intervention, such as a shutdown
		"58": // system error
		return true
	}
	return false
}

// isDataError reports whether PostgreSQL refused a value, or a row for a constraint.
func isDataError(err error) bool {
	const dataException, constraintViolation = "22", "23"
	class := sqlStateClass(err)
	return class == dataException || class == constraintViolation
}
