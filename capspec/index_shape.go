package capspec

import (
	"hash/maphash"
	"strings"
)

// A shape says which parts of a path some patterns fix. Patterns are filed under
// the hash of those parts, so a request costs one probe for each shape in use,
// however many patterns have it. The bounds keep the number of shapes small.
//
// For "docs/2030/plan-*/notes", lead is 2, head is 5 ("plan-") and tail is 4.
type shape struct {
	lead uint8 // whole segments at the start
	head uint8 // bytes at the start of the next segment
	tail uint8 // one more than the index of a later literal segment, or 0
}

const (
	maxShapeSegments = 12
	maxShapeHead     = 32
)

// shape returns the pattern's shape, and the text of the parts that it fixes.
func (p *Pattern) shape() (s shape, start, tail string) {
	lead := splitPath(p.lead)
	s.lead = lead.count
	start = p.lead[:lead.end(lead.count)]
	if len(p.rest) == 0 || s.lead == maxShapeSegments {
		return s, start, ""
	}
	head := p.rest[0].head
	s.head = uint8(min(len(head), maxShapeHead))
	if s.head > 0 {
		start = strings.TrimPrefix(start+"/", "/") + head[:s.head]
	}
	for i, segment := range p.rest[:min(len(p.rest), int(maxShapeSegments-s.lead))] {
		if segment.glob == nil {
			s.tail = s.lead + uint8(i) + 1
			tail = segment.head
		}
	}
	return s, start, tail
}

// segments knows where the first segments of a path end.
type segments struct {
	text  string
	count uint8
	ends  [maxShapeSegments]uint16
}

func splitPath(text string) (s segments) {
	s.text = text
	for at := 0; at < len(text) && s.count < maxShapeSegments; at++ {
		if length := strings.IndexByte(text[at:], '/'); length >= 0 {
			at += length
		} else {
			at = len(text)
		}
		s.ends[s.count] = uint16(at)
		s.count++
	}
	return s
}

// end returns where the first n segments end.
func (s *segments) end(n uint8) int {
	if n == 0 {
		return 0
	}
	return int(s.ends[n-1])
}

// after returns where the segment after the first n starts.
func (s *segments) after(n uint8) int { return s.end(n) + int(min(n, 1)) }

// parts returns the parts of the path that a shape fixes, if it has them.
func (s *segments) parts(of shape) (start, tail string, ok bool) {
	if max(of.lead, of.tail) > s.count {
		return "", "", false
	}
	end := s.end(of.lead)
	if of.head > 0 {
		end = s.after(of.lead) + int(of.head)
		if end > len(s.text) {
			return "", "", false
		}
	}
	if of.tail > 0 {
		tail = s.text[s.after(of.tail-1):s.end(of.tail)]
	}
	return s.text[:end], tail, true
}

// key is where specs of one bucket, grantee, shape and fixed text are filed. Equal
// keys only make candidates, so a collision costs time and nothing else.
func (s shape) key(seed maphash.Seed, in bucket, name uint64, start, tail string) uint64 {
	const odd = 0x9E3779B97F4A7C15
	place := uint64(in)<<24 + uint64(s.lead)<<16 + uint64(s.head)<<8 + uint64(s.tail)
	key := (name+place)*odd + maphash.String(seed, start)
	if tail != "" {
		key = key*odd + maphash.String(seed, tail)
	}
	return key ^ key>>32
}
