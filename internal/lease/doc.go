// Package lease holds what the nodes of a hub agree on, so that one of them may decide by a
// read of the rules that is a little old, and no caller can tell.
//
// A lease of length D lets a node use a read for D from when the read began. In return, nobody
// is told of a change of rules until the longest lease of any node has passed since its commit.
// Any read of the old rules began before that commit, so all leases on them have then run out.
//
// Nodes learn each other's lengths from announcements in the database:
//
//   - A node takes a lease only within [term] of beginning an announcement that has committed.
//   - Before it tells of a change, a node reads the announcements, and waits for the longest.
//   - An announcement that a node has seen stand unchanged for longer than its term and its
//     length is out of use. That node ignores it, and deletes it.
//
// No step compares two machines' clocks, and the database's plays no part. Each node only
// measures how long something has taken. A node that is idle, paused or gone stops announcing,
// and loses nothing by it but its leases.
package lease
