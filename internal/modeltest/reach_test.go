package modeltest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// reach counts how often each case and each outcome came, over all runs of a property.
type reach map[string]int

func (r reach) count(format string, args ...any) { r[fmt.Sprintf(format, args...)]++ }

func (r reach) countIf(happened bool, name string) {
	if happened {
		r[name]++
	}
}

// seldom is the count below which a case is not really being tested.
const seldom = 3

// require logs the counts, and fails if one of the cases came too seldom.
func (r reach) require(t *testing.T, cases ...string) {
	var table strings.Builder
	for _, name := range sortedKeys(r) {
		fmt.Fprintf(&table, "\n%7d  %s", r[name], name)
	}
	t.Log("reached:" + table.String())
	for _, name := range cases {
		assert.GreaterOrEqual(t, r[name], seldom, "the generators seldom reach %q", name)
	}
}
