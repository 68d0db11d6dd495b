package node

import (
	"context"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/store"
)

// openDatabase connects to the database and migrates it.
func openDatabase(ctx context.Context, config Config) (*store.Store, error) {
	return store.Open(ctx, config.DatabaseURL, config.Log)
}

// ownersSampled bounds the work of [Node.StoredOwners].
const ownersSampled = 100

// StoredOwners returns some of the owners who have data in the database: those whom the node
// serves, and those whom it does not.
func (n *Node) StoredOwners(ctx context.Context) (served, unserved []capspec.DID, err error) {
	owners, err := n.hub.Store.SomeOwners(ctx, ownersSampled)
	for _, owner := range owners {
		if n.hub.Admits(owner) {
			served = append(served, owner)
		} else {
			unserved = append(unserved, owner)
		}
	}
	return served, unserved, err
}
