// Package delivery brings notifications to subscribers.
//
// The pending rows of the deliveries table are the queue. A [Dispatcher] on each
// node claims due ones under a lease, asks the hub whether each may go out now, has
// the [Sender] make one attempt, and records what came of it. A subscriber without
// an endpoint takes its own through [Dispatcher.Pull].
//
//	sender.go, result.go   one attempt, and what its answer means
//	limiter.go             which endpoint gets a worker next
//	endpoint.go            one endpoint's share, and when it is paused
//	turns.go               keeping an endpoint to its share
//	dispatcher.go          finding and claiming what is due
//	attempt.go             from a claimed delivery to its outcome
//	recorder.go            writing outcomes
//	pull.go                handing deliveries to a subscriber who asks
package delivery
