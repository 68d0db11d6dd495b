package pgtest

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Template is a database that is prepared once, and copied for each test.
type Template struct {
	// Prepare fills the empty database at url.
	Prepare func(ctx context.Context, url string) error

	once sync.Once
	name string
	err  error
}

// URL is like [URL] for a copy of the template. With -citus it is [URL], whose databases have the hub's tables.
func (t *Template) URL(tb testing.TB) string {
	tb.Helper()
	if OnCitus() {
		return URL(tb)
	}
	s := sharedServer(tb)
	t.once.Do(func() { t.err = t.make(s) })
	require.NoError(tb, t.err, "pgtest: cannot make a template")
	return s.copyFor(tb, t.name)
}

func (t *Template) make(s *server) (err error) {
	ctx := context.Background() // The template outlives the test that first asks for it.
	if t.name, err = s.createDatabase(ctx, emptyTemplate); err != nil {
		return err
	}
	if err := t.Prepare(ctx, s.url(t.name)); err != nil {
		return err
	}
	return s.closeDatabase(ctx, t.name)
}
