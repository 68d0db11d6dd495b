package store

import (
	"runtime"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
)

// documentBatchBytes is about a millisecond of parsing.
const documentBatchBytes = 128 << 10

// specReader parses stored specs on all cores while more of them arrive. It holds the
// documents of one batch for each core, and starts no goroutine for less than a batch.
type specReader struct {
	filling documentBatch
	// spare has the batches that are not in use. Waiting for one holds the database back.
	spare   chan documentBatch
	parsing sync.WaitGroup
	// parsed has a slice for each batch, which is filled in as the batch is parsed.
	parsed [][]*capspec.Spec
}

// documentBatch is stored specs, whose documents follow each other in text.
type documentBatch struct {
	text []byte
	rows []documentRow
}

type documentRow struct {
	id uuid.UUID
	// end is where the document ends in the batch's text.
	end int
}

// add copies a document, to be parsed soon.
func (r *specReader) add(id uuid.UUID, document []byte) {
	b := &r.filling
	b.text = append(b.text, document...)
	b.rows = append(b.rows, documentRow{id, len(b.text)})
	if len(b.text) >= documentBatchBytes {
		r.handOver()
	}
}

// handOver has the full batch parsed in the background, and takes another to fill.
func (r *specReader) handOver() {
	full := r.filling
	if r.spare == nil {
		cores := runtime.GOMAXPROCS(0)
		r.spare = make(chan documentBatch, cores+1)
		for range cores {
			r.spare <- documentBatch{}
		}
	}
	specs := make([]*capspec.Spec, len(full.rows))
	r.parsed = append(r.parsed, specs)
	r.parsing.Go(func() {
		full.parse(specs)
		r.spare <- full
	})
	next := <-r.spare
	r.filling = documentBatch{slices.Grow(next.text[:0], len(full.text)), slices.Grow(next.rows[:0], len(full.rows))}
}

// finish returns the specs in the order in which they were added.
func (r *specReader) finish() []*capspec.Spec {
	last := make([]*capspec.Spec, len(r.filling.rows))
	r.filling.parse(last)
	r.parsing.Wait()
	return slices.Concat(append(r.parsed, last)...)
}

func (b documentBatch) parse(into []*capspec.Spec) {
	start := 0
	for i, row := range b.rows {
		into[i] = capspec.ReadStored(row.id, b.text[start:row.end:row.end])
		start = row.end
		if i > 0 {
			shareText(&into[i].Source, into[i-1].Source)
		}
	}
}

// shareText lets two equal texts use the same memory. Specs that were stored together have many such.
func shareText(text *string, other string) {
	if *text == other {
		*text = other
	}
}
