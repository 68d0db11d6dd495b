// Package modeltest holds two properties of a whole hub, tested over HTTP.
//
// The first drives a hub through random histories, and compares every answer with
// a plain reference. The reference (the files named ref_*) is written from the
// manual and shares no code with the evaluator: it scans every spec for every
// question, and takes a spec for a team as one spec for each current member.
// When the two disagree, the manual says which one to change.
//
// The second fills two trees that differ only in what one caller may not see, and
// requires that this caller gets the same answers from both. It needs no reference.
//
// Both count what their generators reached, and fail if a case has become rare.
// To see the counts, and to explore beyond the default seed:
//
//	go test ./internal/modeltest -v -rapid.seed 7 -rapid.checks 500
//
// A failure ends with the requests that led to it.
package modeltest
