package main

import (
	"fmt"
	"math/rand/v2"
)

// rule lets a grantee read everything in one collection.
type rule struct{ grantee, collection string }

func (r rule) pattern() string { return "collections/" + r.collection + "/*" }

func (r rule) spec() string { return allowRead(r.grantee, r.pattern(), "") }

// allowRead returns a spec as JSON. Its further members, if any, start with a comma.
func allowRead(grantee, path, members string) string {
	return fmt.Sprintf(`{"did":%q,"path":%q,"allow":"R"%s}`, grantee, path, members)
}

// denyRead is like [allowRead].
func denyRead(grantee, path, members string) string {
	return fmt.Sprintf(`{"did":%q,"path":%q,"deny":"R"%s}`, grantee, path, members)
}

// person returns a DID for each number. The product scatters the names, as real ones are.
func person(i int) string {
	return fmt.Sprintf("did:plc:%016x%08x", uint64(i+1)*0x9e3779b97f4a7c15, i)
}

// question asks about an item of a collection, and knows its answer.
type question struct {
	did, operation, collection string
	allowed                    bool
}

func (q question) path() string { return "collections/" + q.collection + "/item" }

func (q question) envelope() string {
	return fmt.Sprintf(`{"subject":{"did":%q},"operation":%q,"path":%q}`, q.did, q.operation, q.path())
}

// shape says whom the rules of a population name.
type shape string

const (
	tenEach    shape = "ten a grantee"
	oneGrantee shape = "one grantee"
	star       shape = "grantee `*`"
)

// population is a number of rules, each for a collection of its own.
type population struct {
	shape shape
	size  int
}

// did returns someone whom rule i is for.
func (p population) did(i int) string {
	if p.shape == oneGrantee {
		i = 0
	}
	return person(i / 10)
}

// rule returns rule i. From p.size on they are not part of the population.
func (p population) rule(i int) rule {
	r := rule{p.did(i), fmt.Sprint("c", i)}
	if p.shape == star {
		r.grantee = "*"
	}
	return r
}

func (p population) rules() []rule {
	all := make([]rule, p.size)
	for i := range all {
		all[i] = p.rule(i)
	}
	return all
}

// read returns the question that rule i allows.
func (p population) read(i int) question {
	return question{p.did(i), "read", p.rule(i).collection, true}
}

// questions returns an allowed and a refused question for rules that are drawn at random, until it
// has the most that are wanted, in an order that is the same in every run. Half of the refused
// ask for the wrong operation, and half for the wrong collection.
func (p population) questions(most int) []question {
	random := rand.New(rand.NewPCG(1, 2))
	var all []question
	for n, i := range random.Perm(p.size)[:min(p.size, most/2)] {
		refused := p.read(i)
		refused.allowed = false
		switch {
		case n%2 == 0:
			refused.operation = "delete"
		case p.shape == tenEach:
			refused.collection = p.rule((i + p.size/2) % p.size).collection
		default:
			refused.collection = p.rule(p.size + i).collection
		}
		all = append(all, p.read(i), refused)
	}
	random.Shuffle(len(all), func(a, b int) { all[a], all[b] = all[b], all[a] })
	return all
}
