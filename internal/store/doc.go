// Package store holds all of the hub's SQL.
//
// A [Store] is the database, a [Tree] the data of one owner in it, and a [Tx] a Tree
// within a transaction. In every statement of a Tree, $1 is the owner. Errors name
// the operation that failed, and [OutageOf] says which of them are the database's.
//
// Statements go through a pool (pool.go) or a Tx. Both make every commit durable, and keep
// to the schema that was chosen at the start (schema.go).
//
// A filtered list names the indexes that can find its rows, and does not leave that to the planner (list.go).
//
// A transaction that may add rows goes through [Tree.Write], so that none comes back after an erasure (erase.go).
//
// Most files are named for the records that they keep. A delivery passes through six:
//
//	deliveries.go    storing it, in the transaction of its event
//	heads.go         finding it when it is due
//	outbox.go        claiming it under a lease
//	outcomes.go      recording an attempt
//	deliverylog.go   reading the log, and working out why it waits (waiting_for)
//	replay.go        starting it over
//
// # Citus
//
// The tables may be distributed by owner (distribute.go, citus.go). A statement about one owner
// must then go to one shard as a whole, and "go test -citus" fails if it does not:
//
//   - Every reference to a table has owner = $1.
//   - Many rows are inserted with VALUES ($1, unnest($2::text[]), unnest($3::int[])), where each
//     unnest is a whole value. INSERT ... SELECT takes a two-phase commit, also within WITH, unless
//     it selects the owner column of a table.
//   - An UPDATE has only immutable functions in CASE, coalesce, RETURNING and ON CONFLICT, and on a
//     column. Adding an interval to a timestamptz is not immutable.
//   - In a write, now() is the coordinator's. In a SELECT it is a worker's.
package store
