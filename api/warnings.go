package api

import (
	"fmt"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/rulesfile"
)

const (
	warningHeader = "Hub-Warning"
	maxWarnings   = 10
	// maxWarningBytes keeps all the headers within what a proxy takes by default, which is 4 KiB.
	maxWarningBytes = 330
)

// warnOf adds a header for each warning about the specs, as they were sent.
func (r *request) warnOf(specs ...*capspec.Spec) { addWarnings(r, specs, rulesfile.Warnings) }

func (r *request) warnOfMembers(memberships ...*capspec.Membership) {
	addWarnings(r, memberships, rulesfile.MemberWarnings)
}

// addWarnings writes each warning as a JSON string, so that they can be told apart where a
// client joins the headers with commas.
func addWarnings[T any](r *request, rules []T, warnings func(T, time.Time) []string) {
	header := r.gin.Writer.Header()
	now := time.Now()
	for _, rule := range rules {
		for _, warning := range warnings(rule, now) {
			if len(header[warningHeader]) == maxWarnings {
				return
			}
			header.Add(warningHeader, warningValue(warning))
		}
	}
}

// warningValue takes out the middle of a long warning, since its end says what to do.
func warningValue(warning string) string {
	value := asciiJSON(jsondoc.Quote(warning))
	text := []rune(warning)
	for kept := min(len(text), maxWarningBytes) / 2; len(value) > maxWarningBytes; kept -= 1 + kept/8 {
		value = asciiJSON(jsondoc.Quote(fmt.Sprintf("%s...%s", string(text[:kept]), string(text[len(text)-kept:]))))
	}
	return value
}
