package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/rulesfile"
)

const strictHelp = "make warnings errors"

func printWarning(warning string) { note("Warning: %s", printable(warning)) }

// warnOfSpecs prints the warnings about specs that are about to be sent. where gives
// the prefix for the spec at an index, such as its file and line. Under strict, any
// warning is an error. The hub would repeat the same warnings, so if there were any,
// calls with the returned context do not print the hub's.
func warnOfSpecs(
	ctx context.Context, specs []*capspec.Spec, strict bool, where func(i int) string,
) (context.Context, error) {
	count := 0
	now := time.Now()
	for i, spec := range specs {
		for _, warning := range rulesfile.Warnings(spec, now) {
			printWarning(where(i) + warning)
			count++
		}
	}
	switch {
	case count == 0:
		return ctx, nil
	case strict:
		return nil, errors.New("nothing was stored: mend what the warnings name, or leave --strict out")
	}
	return client.WithWarnings(ctx, nil), nil
}

// noLocation is the prefix for specs that come from no rules file.
func noLocation(int) string { return "" }

// atLines names the lines of a file's specs. They are found only if one is asked for.
func atLines(name string, file *rulesfile.File) func(int) string {
	lines := sync.OnceValue(file.Lines)
	return func(i int) string { return fmt.Sprintf("%s:%d: ", name, lines()[i]) }
}
