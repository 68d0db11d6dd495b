package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// The node's limits, in MiB. goMemoryLimit is what the hub makes of a cgroup's limit of memoryLimit.
const (
	memoryLimit   = 512
	goMemoryLimit = "GOMEMLIMIT=384MiB"
	rulesMemory   = 192
	ownerRules    = 128
	ownerBytes    = 64
)

const (
	// probePatience is how long the quiet owner waits for an answer.
	probePatience = 15 * time.Second
	// After a check that takes longer than slowCheck, the quiet owner counts as served slowly.
	slowCheck = time.Second
)

// nuisance is what one owner or a stranger does to a node.
type nuisance struct {
	name string
	// prepare may store what the nuisance needs, and may begin it.
	prepare func(context.Context, *street) (disturbance, error)
}

// disturbance is the part of a nuisance during which the quiet owner is watched. One that has no end
// of its own lasts for length. It returns an account of what it got.
type disturbance func(ctx context.Context, length time.Duration) (string, error)

// street is a node with two owners. The hub's first one is the noisy one.
type street struct {
	*hub
	quiet    *owner
	stranger caller
	// afterwards, if a nuisance sets it, adds to the account once the quiet owner is no longer watched.
	afterwards func(context.Context) (string, error)
}

var (
	// quietRules are those of the quiet owner.
	quietRules = population{tenEach, 100}
	// byTag is a question that the quiet owner's rules cannot answer without reading an asset.
	byTag = question{did: person(quietRules.size), operation: "read", collection: "tagged", allowed: true}
)

// ordeal is what one nuisance came to.
type ordeal struct {
	checks, writes, refusals probe
	// kept is how many of the refusals the audit trail has.
	kept    int
	account string
	peak    float64
	// ended says that the node died, or passed the limit and was killed.
	ended bool
}

func runNeighbours(ctx context.Context, l *lab) error {
	chosen, err := matching(&l.only, nuisances, func(n nuisance) string { return n.name })
	if err != nil {
		return err
	}
	flags := l.binary.known(usualLease, fmt.Sprint("--rules-memory=", rulesMemory),
		fmt.Sprint("--owner-rules=", ownerRules), fmt.Sprint("--owner-bytes=", ownerBytes))
	section("Neighbours", "Each nuisance runs once, on a new node with `%s`, for %s or until it is done. "+
		"Meanwhile a quiet owner sends a check every 20 ms, of which half need a stored asset. Every 100 ms it "+
		"writes 100 kB, and a stranger is refused one of its assets. "+
		"Each waits for its last answer, up to %s. Times are the median and the worst. "+
		"The node has %s, as it would under a limit of %d MiB, and is killed if its resident memory passes that limit.",
		strings.Join(flags, " "), l.long.length, probePatience, goMemoryLimit, memoryLimit)
	table("nuisance", "what it got", "checks, ms", "writes, ms", "refusals, ms", "refusals kept", "peak, MiB", "served")
	for _, n := range chosen {
		log.Print("nuisance: ", n.name)
		o, err := n.measure(ctx, l, flags)
		if err != nil {
			return fmt.Errorf("%s: %w", n.name, err)
		}
		o.report(n.name)
	}
	return nil
}

func (o *ordeal) report(name string) {
	kept := fmt.Sprintf("%d of %d", o.kept, o.refusals.passed())
	served := "yes"
	switch failures := o.checks.failures.total() + o.writes.failures.total() + o.refusals.failures.total(); {
	case o.ended:
		kept, served = "", "**no: the node ended**"
	case failures > 0 || o.kept < o.refusals.passed():
		served = "**no**"
	case slices.Max(o.checks.times) > milliseconds(slowCheck):
		served = "**slowly**"
	}
	row(name, o.account, &o.checks, &o.writes, &o.refusals, kept, number(o.peak), served)
}

func (n nuisance) measure(ctx context.Context, l *lab, flags []string) (*ordeal, error) {
	flags = append([]string{"--owners=did:key:*"}, flags...)
	h, err := l.startHub(ctx, hubSetup{flags: flags, env: []string{goMemoryLimit}})
	if err != nil {
		return nil, err
	}
	defer h.close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // This closes the connections that have stalled.
	s := &street{hub: h}
	if err := s.moveIn(ctx); err != nil {
		return nil, err
	}
	disturb, err := n.prepare(ctx, s)
	if err != nil {
		return nil, err
	}

	bounded, stopTimer := context.WithTimeout(ctx, l.long.length+patience)
	defer stopTimer()
	o := new(ordeal)
	stopLimit := h.limitMemory(memoryLimit)
	stopProbes := s.watchQuietOwner(ctx, o)
	o.account, err = disturb(bounded, l.long.length)
	stopProbes()
	o.peak = stopLimit()
	o.ended = h.hasExited() || o.peak > memoryLimit
	if o.ended {
		return o, nil
	}
	if err != nil {
		return nil, err
	}
	if o.kept, err = s.quiet.awaitRefusals(ctx, s.stranger, o.refusals.passed()); err != nil {
		return nil, err
	}
	if s.afterwards != nil {
		more, err := s.afterwards(ctx)
		if err != nil {
			return nil, err
		}
		o.account += "; " + more
	}
	return o, errors.Join(o.checks.wrong, o.writes.wrong, o.refusals.wrong)
}

// moveIn makes the quiet owner and the stranger.
func (s *street) moveIn(ctx context.Context) (err error) {
	if s.stranger, err = newCaller(s.address); err != nil {
		return err
	}
	if s.quiet, err = newOwner(s.address); err != nil {
		return err
	}
	if err := s.quiet.admitService(ctx); err != nil {
		return err
	}
	if err := s.quiet.putAsset(ctx, byTag.path(), `{"tags":["shared"]}`); err != nil {
		return err
	}
	specs := each(quietRules.rules(), rule.spec)
	return s.quiet.grant(ctx, append(specs, allowRead(byTag.did, byTag.path(), sharedTag))...)
}

// watchQuietOwner fills in the ordeal's probes until stop is called, which waits for their last answers.
func (s *street) watchQuietOwner(ctx context.Context, o *ordeal) (stop func()) {
	questions := quietRules.questions(2 * quietRules.size)
	check := func(ctx context.Context, i int) (time.Duration, error) {
		if i%2 == 0 {
			return s.quiet.check(ctx, byTag)
		}
		return s.quiet.check(ctx, questions[i/2%len(questions)])
	}
	put := s.quiet.request(s.quiet.service, http.MethodPut, "/collections/photos/1", randomBytes(100_000))
	write := func(ctx context.Context, _ int) (time.Duration, error) { return put.decode(ctx, nil) }
	refuse := func(ctx context.Context, _ int) (time.Duration, error) {
		return s.quiet.beRefused(ctx, s.stranger, "profile")
	}
	stopped := make(chan struct{})
	var probes sync.WaitGroup
	probes.Go(func() { o.checks.run(ctx, stopped, 20*time.Millisecond, check) })
	probes.Go(func() { o.writes.run(ctx, stopped, 100*time.Millisecond, write) })
	probes.Go(func() { o.refusals.run(ctx, stopped, 100*time.Millisecond, refuse) })
	return func() {
		close(stopped)
		probes.Wait()
	}
}

// randomBytes returns content that the database cannot compress.
func randomBytes(n int) []byte {
	content := make([]byte, n)
	rand.Read(content)
	return content
}
