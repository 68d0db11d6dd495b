// Package proptest runs property tests from a fixed seed, so that a failure in
// CI can be repeated on any machine.
package proptest

import (
	"flag"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// Check runs the property on the given number of inputs. The flags -rapid.seed
// and -rapid.checks explore further. Since rapid is set through flags, the test
// must not be parallel.
func Check(t *testing.T, checks int, property func(*rapid.T)) {
	t.Helper()
	if testing.Short() {
		checks *= 5 // rapid runs a fifth of them with -short, too few for the tests that count the cases reached.
	}
	flags := map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"}
	for name, value := range flags {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue { // not given on the command line
			require.NoError(t, f.Value.Set(value))
			defer func() { require.NoError(t, f.Value.Set(f.DefValue)) }()
		}
	}
	rapid.Check(t, property)
}
