package audit

import (
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

const (
	// entryBytes and batchBytes are about what each takes in memory, beside its texts.
	entryBytes, batchBytes = 300, 150
	// An owner may hold a quarter as much as is free. However many owners are busy, they
	// leave room for one that has less waiting than they have.
	freeDivisor = 4
)

// buffer holds the entries that wait, in a bounded memory that owners share.
type buffer struct {
	batches  map[capspec.DID]*batch
	bytes    int
	maxBytes int
}

// batch is one owner's entries, and the count of those dropped.
type batch struct {
	entries []store.AuditEntry
	dropped int
	bytes   int
}

func newBuffer(maxBytes int) *buffer {
	return &buffer{batches: map[capspec.DID]*batch{}, maxBytes: maxBytes}
}

// add queues an entry, unless its owner has its share of the buffer.
func (b *buffer) add(owner capspec.DID, entry store.AuditEntry) bool {
	own := b.batch(owner)
	size := entryBytes + len(entry.Actor) + len(entry.Subject) + len(entry.Handle) + len(entry.Path)
	if own == nil || own.bytes+size > (b.maxBytes-b.bytes)/freeDivisor {
		return false
	}
	entry.Path = strings.Clone(entry.Path) // It may be a part of a much longer URL.
	own.entries = append(own.entries, entry)
	own.bytes += size
	b.bytes += size
	return true
}

// countDropped adds to the count that an owner's trail will get, if there is room for that.
func (b *buffer) countDropped(owner capspec.DID, count int) {
	if own := b.batch(owner); own != nil {
		own.dropped += count
	}
}

// batch returns an owner's batch, which is new if it had none, or nil if there is no room for one.
func (b *buffer) batch(owner capspec.DID) *batch {
	size := batchBytes + len(owner)
	if b.batches[owner] == nil && b.bytes+size <= b.maxBytes {
		b.batches[capspec.DID(strings.Clone(string(owner)))] = &batch{bytes: size}
		b.bytes += size
	}
	return b.batches[owner]
}

// take removes an owner's batch and returns it, or nil.
func (b *buffer) take(owner capspec.DID) *batch {
	own := b.batches[owner]
	if own != nil {
		b.bytes -= own.bytes
		delete(b.batches, owner)
	}
	return own
}

// putBack queues a batch that was taken, before the owner's later entries. It returns how many had no room.
func (b *buffer) putBack(owner capspec.DID, earlier *batch) (dropped int) {
	entries, counted := earlier.entries, earlier.dropped
	if later := b.take(owner); later != nil {
		entries = append(entries, later.entries...)
		counted += later.dropped
	}
	for _, entry := range entries {
		if !b.add(owner, entry) {
			dropped++
		}
	}
	b.countDropped(owner, counted+dropped)
	return dropped
}
