package main

import (
	"context"

	"golang.org/x/sync/errgroup"
)

func each[In, Out any](items []In, convert func(In) Out) []Out {
	return generate(len(items), func(i int) Out { return convert(items[i]) })
}

// generate returns the items with the numbers from 0 to n-1.
func generate[Item any](n int, item func(i int) Item) []Item {
	items := make([]Item, n)
	for i := range items {
		items[i] = item(i)
	}
	return items
}

// inParallel does the jobs with the numbers from 0 to n-1, so many at once, until one fails.
func inParallel(ctx context.Context, n, atOnce int, job func(ctx context.Context, i int) error) error {
	group, jobCtx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := 0; i < n && jobCtx.Err() == nil; i++ {
		group.Go(func() error { return job(jobCtx, i) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
