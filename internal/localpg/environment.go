package localpg

import (
	"os"
	"strings"
)

// IgnoreEnvironment removes the PG* variables from this process. They are meant for some other
// server, but pgx and PostgreSQL's tools would add them to the URL of the private one: a service
// file, a search path, a demand for TLS, or with PGHOSTADDR even another host.
func IgnoreEnvironment() {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "PG") {
			_ = os.Unsetenv(name) // It fails only for a name that could not have been set.
		}
	}
}
