package store

import (
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

var errCorrupt = errors.New("the database holds a record that this version cannot read")

// opError is an error of the store, with the operation that failed.
type opError struct {
	op  string
	err error
}

func (e opError) Error() string { return e.op + ": " + e.err.Error() }
func (e opError) Unwrap() error { return e.err }

// wrap puts the name of an operation, such as "reading an asset", before an error.
// It returns nil for nil.
func wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	return opError{op, err}
}

// rowError is a failure to make sense of a row that has arrived. Its cause can look like
// a broken connection: JSON that is cut short is an unexpected EOF too.
type rowError struct{ error }

func (e rowError) Unwrap() error { return e.error }

// noConnectionError is a failure to get a connection from a pool.
type noConnectionError struct{ error }

func (e noConnectionError) Unwrap() error { return e.error }

// The codes of PostgreSQL's errors that the store tells apart.
const (
	readOnlyTransaction   = "25006"
	idleTransactionEnded  = "25P03"
	longTransactionEnded  = "25P04"
	insufficientPrivilege = "42501"
	undefinedTable        = "42P01"
	duplicateTable        = "42P07"
	diskFull              = "53100"
	lockNotAvailable      = "55P03"
	queryCanceled         = "57014"
	cannotConnectNow      = "57P03"
	internalError         = "XX000"
)

// sqlState returns the code that PostgreSQL answered with, or "" if the error is
// not an answer from PostgreSQL.
func sqlState(err error) string {
	if answer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return answer.Code
	}
	return ""
}

// sqlStateClass returns the first two characters of [sqlState].
func sqlStateClass(err error) string {
	code := sqlState(err)
	return code[:min(2, len(code))]
}

// isDataError reports whether PostgreSQL refused a value, or a row for a constraint.
func isDataError(err error) bool {
	const dataException, constraintViolation = "22", "23"
	class := sqlStateClass(err)
	return class == dataException || class == constraintViolation
}
