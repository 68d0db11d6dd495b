package node

import (
	"context"

	"github.com/caphub/caphub/internal/store"
)

// openDatabase connects to the database and migrates it.
func openDatabase(ctx context.Context, config Config) (*store.Store, error) {
	return store.Open(ctx, config.DatabaseURL, config.Log)
}
