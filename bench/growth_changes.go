package main

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

func buildApply(_ context.Context, o *owner, n int) ([]operation, error) {
	return []operation{applying(o, "object", n), applying(o, "argument", n)}, nil
}

// applying returns the operation that replaces a source's n specs with others that differ only in a filter.
func applying(o *owner, kind string, n int) operation {
	applied := 0
	run := func(ctx context.Context) (time.Duration, error) {
		specs := generate(n, func(i int) string {
			return allowRead(person(0), kind+"/*", teamFilter(kind, applied*n+i))
		})
		var diff struct{ Added, Removed []storedSpec }
		took, err := o.request(o.self, http.MethodPut, "/sources/"+kind, jsonArray(specs)).decode(ctx, &diff)
		if err != nil {
			return 0, err
		}
		if len(diff.Added) != n || len(diff.Removed) != min(applied, 1)*n {
			return 0, fmt.Errorf("%d specs were added and %d removed, of %d", len(diff.Added), len(diff.Removed), n)
		}
		applied++
		return took, nil
	}
	return operation{name: "they differ by " + kind + " filter", linear: true, run: run}
}

func buildDelegations(ctx context.Context, o *owner, n int) ([]operation, error) {
	holder, err := newCaller(o.address)
	if err != nil {
		return nil, err
	}
	root, _, err := o.grantOne(ctx, o.self, allowRead(string(holder.did), "collections/*", `,"delegable":true`))
	if err != nil {
		return nil, err
	}
	p := population{tenEach, n}
	delegation := func(r rule) string { return allowRead(r.grantee, r.pattern(), fmt.Sprintf(`,"parent":%q`, root)) }
	oneMore := func(ctx context.Context) (time.Duration, error) {
		id, took, err := o.grantOne(ctx, holder, delegation(p.rule(n)))
		if err != nil {
			return 0, err
		}
		if _, err := o.check(ctx, p.read(n)); err != nil {
			return 0, err
		}
		if _, err := o.revoke(ctx, id); err != nil {
			return 0, err
		}
		return took, nil
	}
	fill := o.request(holder, http.MethodPost, "/capabilities", jsonArray(each(p.rules(), delegation)))
	return []operation{{name: "one more", run: oneMore}}, fill.do(ctx)
}
