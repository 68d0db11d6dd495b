package client

import (
	"context"
	"encoding/json"
	"net/http"
)

type warningsKey struct{}

// WithWarnings returns a context whose calls hand each of the hub's warnings to
// report. The hub warns of a spec that it stores, but that is probably a mistake.
func WithWarnings(ctx context.Context, report func(warning string)) context.Context {
	return context.WithValue(ctx, warningsKey{}, report)
}

func reportWarnings(ctx context.Context, header http.Header) {
	report, _ := ctx.Value(warningsKey{}).(func(string))
	if report == nil {
		return
	}
	for _, line := range header.Values("Hub-Warning") {
		// A proxy may have joined several with commas.
		var warnings []string
		if json.Unmarshal([]byte("["+line+"]"), &warnings) != nil {
			warnings = []string{line}
		}
		for _, warning := range warnings {
			report(warning)
		}
	}
}
