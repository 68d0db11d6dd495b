// Package delivery brings notifications to subscribers.
//
// The pending rows of the deliveries table are the queue. A [Dispatcher] on each
// node claims due ones under a lease, asks the hub whether each may go out now, has
// the [Sender] make one attempt, and records what came of it. A subscriber without
// an endpoint takes its own through [Dispatcher.Pull].
//
// # Why a delivery waits
//
// Start at [store.WaitReason] in internal/store/deliverylog.go. That file works out the
// waiting_for that the log shows. It lists every reason, and for each the function
// here that causes it.
//
// # Terms
//
//   - An endpoint is one URI or DID of one owner.
//   - A lease keeps other nodes from a delivery that one node has claimed.
//   - A worker is one unit of a node's capacity. A delivery holds one from its claim
//     until its outcome is handed over to be recorded.
//   - A slot is the right to have one attempt under way at an endpoint. The endpoint's
//     share is how many slots it has on this node.
//   - A pause is a time in which an endpoint gets nothing.
//   - A sweep reads the earliest pending delivery of every endpoint, to find what is due.
//
// # Files, in the order that a delivery passes them
//
//	dispatcher.go   finding and claiming what is due
//	limiter.go      which endpoint gets a worker next
//	slots.go        waiting for one of the endpoint's slots
//	attempt.go      from a claimed delivery to its outcome
//	sender.go       the HTTP request
//	result.go       what its answer means, and when to retry
//	endpoint.go     how answers change an endpoint's share, and when it is paused
//	recorder.go     writing outcomes
//	pull.go         in place of all that: handing deliveries to a subscriber who asks
package delivery
