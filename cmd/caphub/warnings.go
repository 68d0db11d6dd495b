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

// warnOfSpecs prints the warnings about specs that are about to be sent, each after
// what where says of its spec. Under strict, any stops the command. The hub would
// only repeat them, so calls with the returned context do not print its own.
func warnOfSpecs(ctx context.Context, specs []*capspec.Spec, strict bool, where func(i int) string) (context.Context, error) {
	count, now := 0, time.Now()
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

func nowhere(int) string { return "" }

// atLines names the lines of a file's specs. They are found only if one is asked for.
func atLines(name string, file *rulesfile.File) func(int) string {
	lines := sync.OnceValue(file.Lines)
	return func(i int) string { return fmt.Sprintf("%s:%d: ", name, lines()[i]) }
}
