package store

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// Outage is why the database could not do what it was rightly asked to.
type Outage int

const (
	// NoOutage is for every other error, which is a fault of the hub's or in what it stored.
	NoOutage Outage = iota
	// Unreachable is a connection that could not be made, or that broke.
	Unreachable
	// Standby is a server that follows another, and so may not have seen a revocation.
	Standby
	// ReadOnly is a server that takes no writes. It may be a standby.
	ReadOnly
	// DiskFull is a write for which the server has no room.
	DiskFull
	// NotPermitted is a privilege that the hub's role lacks.
	NotPermitted
	// Busy is a server that is short of memory or connections, or a conflict with another transaction.
	Busy
	// TimedOut is a wait that was given up.
	TimedOut
	// Stalled is a transaction that PostgreSQL ended because the node was silent for too long.
	Stalled
)

var errStalled = errors.New("this node was silent for so long that PostgreSQL ended its transaction")

// OutageOf returns the outage that caused an error. Only known signs count, so that
// a fault of the hub's is never blamed on the database.
func OutageOf(err error) Outage {
	switch {
	case errors.Is(err, errStandby):
		return Standby
	case errors.Is(err, errStalled):
		return Stalled
	case errors.Is(err, pgconn.ErrReadOnlyConnection):
		return ReadOnly
	case is[rowError](err):
		return NoOutage
	case is[*pgconn.PgError](err):
		return outageOfAnswer(err)
	case is[*pgconn.ConnectError](err):
		return Unreachable
	case !is[opError](err): // The signs below could be of any other server.
		return NoOutage
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled), errors.Is(err, errSilent):
		return TimedOut
	case is[noConnectionError](err), is[net.Error](err), errors.Is(err, pgconn.ErrConnClosed),
		errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return Unreachable
	}
	return NoOutage
}

func outageOfAnswer(err error) Outage {
	if outage := outageOfWorker(err); outage != NoOutage {
		return outage
	}
	switch sqlState(err) {
	case readOnlyTransaction:
		return ReadOnly
	case diskFull:
		return DiskFull
	case insufficientPrivilege:
		return NotPermitted
	case idleTransactionEnded:
		return Stalled
	case lockNotAvailable, queryCanceled, longTransactionEnded:
		return TimedOut
	}
	switch sqlStateClass(err) {
	case "40", // transaction rollback, such as a deadlock
		"53": // insufficient resources
		return Busy
	case "08", // connection exception
		"57", // operator intervention, such as a shutdown
		"58": // system error
		return Unreachable
	}
	if is[*pgconn.ConnectError](err) { // such as a wrong password, or a database that is gone
		return Unreachable
	}
	return NoOutage
}

// outageOfWorker knows the failures of a Citus worker for which the coordinator has no fitting code.
func outageOfWorker(err error) Outage {
	answer, _ := errors.AsType[*pgconn.PgError](err)
	fromWorker := answer.Routine == "ReportResultError"
	switch {
	case fromWorker && answer.Code == undefinedTable: // The shard has moved since the statement began.
		return Busy
	case fromWorker && answer.Code == internalError: // The connection broke in the middle of an answer.
		return Unreachable
	case answer.Code == internalError && slices.Contains(citusCommitFiles, answer.File):
		return Unreachable
	}
	return NoOutage
}

// citusCommitFiles are where Citus reports a worker that was lost before or during a commit.
var citusCommitFiles = []string{"placement_connection.c", "remote_transaction.c"}

// is reports whether err is or wraps an E.
func is[E error](err error) bool {
	_, found := errors.AsType[E](err)
	return found
}
