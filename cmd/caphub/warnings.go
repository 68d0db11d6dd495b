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

// warnOfSpecs prints the warnings about specs that are about to be sent. See [warn].
func warnOfSpecs(ctx context.Context, specs []*capspec.Spec, strict bool) (context.Context, error) {
	var warnings []string
	for _, spec := range specs {
		warnings = append(warnings, rulesfile.Warnings(spec, time.Now())...)
	}
	return warn(ctx, warnings, strict)
}

// warnOfFile is like warnOfSpecs for the rules of a file, and names their lines.
func warnOfFile(ctx context.Context, name string, file *rulesfile.File, strict bool) (context.Context, error) {
	// The lines are found only if one is asked for.
	lines := sync.OnceValue(file.Lines)
	memberLines := sync.OnceValue(file.MemberLines)
	var warnings []string
	now := time.Now()
	for i, spec := range file.Specs {
		for _, warning := range rulesfile.Warnings(spec, now) {
			warnings = append(warnings, fmt.Sprintf("%s:%d: %s", name, lines()[i], warning))
		}
	}
	for _, m := range file.Members {
		for _, warning := range rulesfile.MemberWarnings(m, now) {
			warnings = append(warnings, fmt.Sprintf("%s:%d: %s", name, memberLines()[m], warning))
		}
	}
	return warn(ctx, warnings, strict)
}

// warn prints warnings. Under strict, any is an error. The hub would repeat them, so if
// there are any, calls with the returned context do not print the hub's.
func warn(ctx context.Context, warnings []string, strict bool) (context.Context, error) {
	for _, warning := range warnings {
		printWarning(warning)
	}
	switch {
	case len(warnings) == 0:
		return ctx, nil
	case strict:
		return nil, errors.New("nothing was stored: mend what the warnings name, or leave --strict out")
	}
	return client.WithWarnings(ctx, nil), nil
}
