// Package store holds all of the hub's SQL.
//
// A [Store] is the database, a [Tree] the data of one owner in it, and a [Tx] a Tree
// within a transaction. In every statement of a Tree, $1 is the owner. Errors name
// the operation that failed, and [OutageOf] says which of them are the database's.
//
// Statements go through a pool (pool.go) or a Tx. Both make every commit durable, and keep
// to the schema that was chosen at the start (schema.go).
//
// Most files are named for the records that they keep. A delivery passes through five:
//
//	deliveries.go    storing it, in the transaction of its event
//	outbox.go        finding it when it is due, and claiming it under a lease
//	outcomes.go      recording an attempt
//	deliverylog.go   reading the log, and working out why it waits (waiting_for)
//	replay.go        starting it over
package store
