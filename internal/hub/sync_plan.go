package hub

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/problem"
)

// syncPlan is the difference between a hold's synced records and those that a sync has fetched.
type syncPlan struct {
	Synced
	run *syncRun
	// earlier has the synced records as they were before this sync.
	earlier []HoldRecord
	// remove has the synced records that are gone or have changed.
	remove []HoldRecord
	put    []*crew.Record
	// local has the keys of the records that were made here.
	local map[recordKey]bool
}

type recordKey struct {
	kind crew.Kind
	key  string
}

func keyOf(r HoldRecord) recordKey { return recordKey{crew.Kind(r.Kind), r.Key} }

func planSync(run *syncRun, stored []HoldRecord) *syncPlan {
	p := &syncPlan{run: run, local: map[recordKey]bool{}}
	p.Remarks = slices.Clone(run.fetched.Remarks)
	outdated := map[recordKey]HoldRecord{}
	for _, r := range stored {
		if r.Synced {
			p.earlier = append(p.earlier, r)
			outdated[keyOf(r)] = r
		} else {
			p.local[keyOf(r)] = true
		}
	}
	for _, record := range run.fetched.Records {
		key := recordKey{record.Kind, record.Key}
		if p.local[key] {
			switch record.Kind {
			case crew.Member:
				p.remark(key, "skipped: a record made here has this key")
				continue
			case crew.Captain:
				p.remark(key, `used in part: the captain record made here decides "public" and "allowAllCrew"`)
			case crew.Barred:
				// A bar is never passed over.
			}
		}
		old, known := outdated[key]
		switch {
		case !known:
			p.put = append(p.put, record)
			p.Added++
		case !bytes.Equal(old.JSON, record.JSON):
			p.put = append(p.put, record)
			p.Updated++
		default:
			p.Unchanged++
			delete(outdated, key)
		}
	}
	for _, r := range p.earlier {
		if _, isOutdated := outdated[keyOf(r)]; isOutdated {
			p.remove = append(p.remove, r)
		}
	}
	p.Removed = len(p.remove) - p.Updated
	return p
}

func (p *syncPlan) remark(about recordKey, detail string) {
	p.Remarks = append(p.Remarks, crew.Remark{Kind: about.kind, Key: about.key, Detail: detail})
}

// leave amends the plan of a sync that reads another repository than previous, which the synced
// records came from. Nobody lifted the bars of that one, so they all stay, as records made here.
// That includes those that the new repository has too, which it could otherwise lift.
func (p *syncPlan) leave(previous capspec.DID) error {
	next := p.run.repository()
	if len(p.earlier) > 0 && len(p.run.fetched.Records) == 0 && next != p.run.hold.Owner {
		return problem.New(problem.Conflict, "nothing was changed: %s has no usable record for this hold, "+
			"and the sync would remove all that came from %s: check the DID", next, previous)
	}
	p.remark(recordKey{kind: crew.Member}, fmt.Sprintf("the records of %s replace those of %s", next, previous))
	for _, old := range p.earlier {
		if old.Kind != string(crew.Barred) {
			continue
		}
		key := keyOf(old)
		if p.local[key] {
			key.key = "kept-" + rand.Text()
		}
		bar, err := crew.Adopt(crew.Ref{Hold: p.run.hold, Kind: key.kind, Key: key.key}, old.JSON)
		if err != nil {
			return problem.New(problem.Conflict, "nothing was changed: the barred record %q cannot be kept; "+
				"delete it first: %v", old.Key, err)
		}
		p.put = append(p.put, bar)
		p.remark(key, fmt.Sprintf("kept as a record made here: it came from %s", previous))
	}
	return nil
}

// explain adds hints about what the caller did not ask for in so many words, or may not expect.
func (p *syncPlan) explain(before Schedule) {
	run := p.run
	hint := func(format string, args ...any) { p.Hints = append(p.Hints, fmt.Sprintf(format, args...)) }
	if !run.named && run.repository() != run.hold.Owner {
		hint("the records were read from %s, which was last named for this hold", run.from)
	}
	if before.Every > 0 && before.From != run.from {
		hint("the schedule now reads %s too", run.from)
	}
	if len(run.fetched.Records) > 0 || p.Removed > 0 {
		return
	}
	if others := run.fetched.ForOtherHolds; others > 0 {
		hint("%d of the records of %s name another hold than %q: see --hold", others, run.repository(), run.hold.Name)
	}
	wasSkipped := func(r crew.Remark) bool { return r.Kind == crew.Member }
	if !slices.ContainsFunc(run.fetched.Remarks, wasSkipped) {
		hint("%s has no records for this hold; %s", run.repository(), adviceFrom)
	}
}
