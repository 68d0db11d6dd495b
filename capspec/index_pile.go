package capspec

import (
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"slices"
	"time"
)

// A pile holds specs that no term tells apart, so that a decision need not try them all.
//
// It is a persistent treap. From the top down it is in the order of [preferred], so a
// decision can stop at specs that it would not name. From left to right it is in the order
// of [likeness], so one spec can be tried for all that are like it. Nil is the empty pile.
type pile struct {
	spec *Spec
	place
	left, right *pile
}

// A place is made of seeded hashes, which keeps a pile balanced whatever its ids are.
type place struct {
	likeness likeness
	id       uint64
}

func comparePlaces(a, b place) int {
	if a.likeness == b.likeness {
		return cmp.Compare(a.id, b.id)
	}
	return slices.Compare(a.likeness[:], b.likeness[:])
}

// A likeness is the same for specs that the evaluator cannot tell apart but by their ids, while
// all are in force. Unlike a term's key it is relied on, so it has 128 bits, from secret seeds.
type likeness [2]uint64

// likenessOf hashes all that the evaluator reads of a spec in a bucket. With anyObject,
// it leaves out what the object filters are, and keeps only whether there are any.
func (ix *Index) likenessOf(spec *Spec, in bucket, anyObject bool) likeness {
	if !in.isForDecisions() {
		return likeness{}
	}
	text := make(likenessText, 0, 256)
	if !in.isForAccounts() { // Those are asked without regard to whom a spec is for, or from.
		text = text.with(spec.Grantee.text).with(string(spec.IssuerKey))
		text = append(text, spec.Parent[:]...)
	}
	text = text.with(spec.Path.text).with(string(spec.Path.field)).with(spec.Spares.text)
	text = append(text, byte(spec.Allow), byte(spec.Deny))
	text = text.withFlag(spec.inert != nil).withBound(spec.Ext.MinSize).withBound(spec.Ext.MaxSize)
	text = text.withValues(spec.ArgumentFilters).withFlag(spec.ObjectFilters.IsZero())
	if !anyObject {
		text = text.withValues(spec.ObjectFilters)
	}
	return likeness{maphash.Bytes(ix.seed, text), maphash.Bytes(ix.secondSeed, text)}
}

// likenessText is written so that different parts never give the same bytes.
type likenessText []byte

func (t likenessText) with(s string) likenessText {
	return append(binary.AppendUvarint(t, uint64(len(s))), s...)
}

func (t likenessText) withFlag(set bool) likenessText {
	if set {
		return append(t, 1)
	}
	return append(t, 0)
}

func (t likenessText) withBound(bound *int64) likenessText {
	if bound == nil {
		return t.withFlag(false)
	}
	return binary.AppendVarint(t.withFlag(true), *bound)
}

func (t likenessText) withValues(values Values) likenessText {
	t = binary.AppendUvarint(t, uint64(values.Len()))
	for _, m := range values.members {
		t = append(t.with(m.name).with(m.value.text), byte(m.value.kind))
	}
	return t
}

// newPile links piles of one spec each.
func newPile(singles []*pile) *pile {
	slices.SortFunc(singles, func(a, b *pile) int { return comparePlaces(a.place, b.place) })
	rightEdge := singles[:0]
	for _, p := range singles {
		for len(rightEdge) > 0 && p.isAbove(rightEdge[len(rightEdge)-1]) {
			p.left = rightEdge[len(rightEdge)-1]
			rightEdge = rightEdge[:len(rightEdge)-1]
		}
		if len(rightEdge) > 0 {
			rightEdge[len(rightEdge)-1].right = p
		}
		rightEdge = append(rightEdge, p)
	}
	if len(rightEdge) == 0 {
		return nil
	}
	return rightEdge[0]
}

func (p *pile) isAbove(other *pile) bool { return preferred(p.spec, other.spec) == p.spec }

// union returns a pile with the specs of both.
func (p *pile) union(other *pile) *pile {
	switch {
	case p == nil:
		return other
	case other == nil:
		return p
	case other.isAbove(p):
		p, other = other, p
	}
	left, right := other.split(p.place)
	return &pile{p.spec, p.place, p.left.union(left), p.right.union(right)}
}

// split returns the specs before a place, and the others.
func (p *pile) split(at place) (left, right *pile) {
	if p == nil {
		return nil, nil
	}
	top := *p
	if comparePlaces(p.place, at) < 0 {
		top.right, right = p.right.split(at)
		return &top, right
	}
	left, top.left = p.left.split(at)
	return left, &top
}

// without returns the pile without a spec that is at the given place.
func (p *pile) without(spec *Spec, at place) *pile {
	switch {
	case p == nil:
		return nil
	case p.spec == spec:
		return p.left.union(p.right)
	}
	top := *p
	order := comparePlaces(at, p.place) // If two ids have one hash, it can be on either side.
	if order <= 0 {
		top.left = p.left.without(spec, at)
	}
	if order >= 0 {
		top.right = p.right.without(spec, at)
	}
	return &top
}

// each visits every spec.
func (p *pile) each(visit func(*Spec) bool) bool {
	return p == nil || visit(p.spec) && p.left.each(visit) && p.right.each(visit)
}

// samples visits, for each likeness, at least the preferred spec that is in force.
// Visit returns false to say that no spec matters to which this one is preferred.
func (p *pile) samples(now time.Time, visit func(*Spec) bool) { p.samplesBetween(nil, nil, now, visit) }

// samplesBetween is given the nearest specs above p on either side, if their likeness has had its sample.
func (p *pile) samplesBetween(before, after *pile, now time.Time, visit func(*Spec) bool) {
	if p == nil || before.isLike(after) {
		return
	}
	sampled := p
	if !p.isLike(before) && !p.isLike(after) {
		if !visit(p.spec) {
			return
		}
		if p.spec.isDormant(now) {
			sampled = nil
		}
	}
	p.left.samplesBetween(before, sampled, now, visit)
	p.right.samplesBetween(sampled, after, now, visit)
}

func (p *pile) isLike(other *pile) bool {
	return p != nil && other != nil && p.likeness == other.likeness
}
