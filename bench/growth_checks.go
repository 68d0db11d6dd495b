package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
)

// growthBatch is so many checks that the cost of their request hardly counts.
const growthBatch = 200

// checking returns the operation that sends a batch of checks, of which every other one is allowed.
// Each is about a number below n, from all over that range.
func checking(name string, o *owner, n int, envelope func(i int, allowed bool) string) operation {
	answers := generate(growthBatch, func(k int) question { return question{allowed: k%2 == 0} })
	envelopes := generate(growthBatch, func(k int) string { return envelope(k*n/growthBatch, answers[k].allowed) })
	batch := o.request(o.service, http.MethodPost, "/check", jsonArray(envelopes))
	isRight := decides("allowed", answers...)
	return operation{name: name, run: func(ctx context.Context) (time.Duration, error) {
		resp, err := batch.send(ctx)
		if err == nil && !isRight(resp.body) {
			err = fmt.Errorf("the answers are wrong: %.300s", resp.body)
		}
		return resp.took, err
	}}
}

// mayRead returns an envelope. Its further members, if any, start with a comma.
func mayRead(did, path, members string) string {
	return fmt.Sprintf(`{"subject":{"did":%q},"operation":"read","path":%q%s}`, did, path, members)
}

// teamFilter returns a spec's filters of one kind, for [allowRead].
func teamFilter(kind string, team int) string {
	return fmt.Sprintf(`,"%s_filters":{"team":"t%d"}`, kind, team)
}

// buildLikeSpecs gives each of four people n specs that differ in only one thing.
func buildLikeSpecs(ctx context.Context, o *owner, n int) ([]operation, error) {
	byObject, byArgument, denied, bySuffix := person(0), person(1), person(2), person(3)
	specs := []string{allowRead(denied, "docs/*", "")}
	for i := range n {
		specs = append(specs,
			allowRead(byObject, "docs/*", teamFilter("object", i)),
			allowRead(byArgument, "docs/*", teamFilter("argument", i)),
			denyRead(denied, "docs/*", teamFilter("object", i)),
			allowRead(bySuffix, fmt.Sprintf("docs/*-%d.pdf", i), ""),
		)
	}
	// pick returns i, or a number that no spec has.
	pick := func(i int, known bool) int {
		if known {
			return i
		}
		return n + i
	}
	object := func(team int) string { return fmt.Sprintf(`,"object":{"team":"t%d"}`, team) }
	return []operation{
		checking("allows that differ by object filter", o, n, func(i int, allowed bool) string {
			return mayRead(byObject, "docs/a", object(pick(i, allowed)))
		}),
		checking("allows that differ by argument filter", o, n, func(i int, allowed bool) string {
			return mayRead(byArgument, "docs/a", fmt.Sprintf(`,"team":"t%d"`, pick(i, allowed)))
		}),
		checking("denies that differ by object filter", o, n, func(i int, allowed bool) string {
			return mayRead(denied, "docs/a", object(pick(i, !allowed)))
		}),
		checking("`docs/*-N.pdf`", o, n, func(i int, allowed bool) string {
			return mayRead(bySuffix, fmt.Sprintf("docs/report-%d.pdf", pick(i, allowed)), "")
		}),
	}, o.grant(ctx, specs...)
}

// patternShapes returns 2,112 patterns, in a fixed random order. They differ in how many segments they start
// with, in how much of the next one they spell out, and in where a last literal segment stands.
func patternShapes() (patterns []string) {
	for lead := 1; lead <= 11; lead++ {
		for head := 1; head <= 32; head++ {
			start := strings.Repeat("docs/", lead) + strings.Repeat("a", head) + "*"
			patterns = append(patterns, start)
			for gap := range 11 - lead {
				patterns = append(patterns, start+strings.Repeat("/*", gap)+"/end")
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	random.Shuffle(len(patterns), func(a, b int) { patterns[a], patterns[b] = patterns[b], patterns[a] })
	return patterns
}

// checkingOwnFolder returns the checks of someone who has one plain grant, and that grant.
// The files that are asked about lie further down, in subfolder.
func checkingOwnFolder(name string, o *owner, n int, subfolder string) (op operation, spec string) {
	reader := person(n)
	return checking(name, o, n, func(i int, allowed bool) string {
		folder := "theirs"
		if allowed {
			folder = "mine"
		}
		return mayRead(reader, fmt.Sprintf("docs/%s/%s/quarterly-report-%06d.pdf", folder, subfolder, i), "")
	}), allowRead(reader, "docs/mine/*", "")
}

func buildShapes(ctx context.Context, o *owner, n int) ([]operation, error) {
	patterns := patternShapes()
	// The path is deep and its names are long, so that no shape can be ruled out by its size alone.
	deep := strings.Join(slices.Repeat([]string{strings.Repeat("b", 32)}, 9), "/")
	op, spec := checkingOwnFolder("one shape each", o, n, deep)
	specs := generate(n, func(i int) string { return allowRead(person(i), patterns[i], "") })
	return []operation{op}, o.grant(ctx, append(specs, spec)...)
}

// buildDelegationsToAnyone has each of n people open a folder of their own to all.
func buildDelegationsToAnyone(ctx context.Context, o *owner, n int) ([]operation, error) {
	op, spec := checkingOwnFolder("to `anyone` on `*`", o, n, "2030")
	roots, delegations := []string{spec}, []string{}
	for i := range n {
		id := uuid.New()
		roots = append(roots,
			allowRead(person(i), fmt.Sprintf("docs/u%d/*", i), fmt.Sprintf(`,"cap_id":%q,"delegable":true`, id)))
		delegations = append(delegations, allowRead("anyone", "*", fmt.Sprintf(`,"parent":%q`, id)))
	}
	if err := o.grant(ctx, roots...); err != nil {
		return nil, err
	}
	through := checking("through one of them", o, n, func(i int, allowed bool) string {
		if !allowed {
			i += n
		}
		return mayRead(person(n), fmt.Sprintf("docs/u%d/report.pdf", i), "")
	})
	return []operation{op, through}, o.grant(ctx, delegations...)
}
