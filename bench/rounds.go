package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"time"
)

// schedule is how often and how long each case is measured.
type schedule struct {
	rounds int
	length time.Duration
}

func (s schedule) String() string { return fmt.Sprintf("%d × %s", s.rounds, s.length) }

// interleave measures every case once a round, and starts each round with another,
// so that a drift of the machine falls on all of them alike.
func interleave[Case fmt.Stringer](ctx context.Context, rounds int, cases []Case, measure func(Case) error) error {
	for round := range rounds {
		log.Printf("round %d of %d", round+1, rounds)
		for _, c := range rotated(cases, round) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := measure(c); err != nil {
				return fmt.Errorf("%s: %w", c, err)
			}
		}
	}
	return nil
}

// rotated returns the cases in the order of one round.
func rotated[Case any](cases []Case, round int) []Case {
	first := round % len(cases)
	return slices.Concat(cases[first:], cases[:first])
}

// samples holds one figure from each round.
type samples []float64

func (s *samples) add(figure float64) { *s = append(*s, figure) }

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// over returns the ratio of two medians.
func (s samples) over(other samples) float64 { return s.median() / other.median() }

func (s samples) String() string {
	if len(s) == 0 {
		return ""
	}
	if len(s) == 1 {
		return number(s[0])
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.median()), number(slices.Min(s)), number(slices.Max(s)))
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
