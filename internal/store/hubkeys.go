package store

import "context"

// HubKey returns the key material of that name, which all nodes share. The first
// node to ask makes it.
func (s *Store) HubKey(ctx context.Context, name string, generate func() ([]byte, error)) ([]byte, error) {
	material, err := generate()
	if err != nil {
		return nil, wrap("generating the hub's "+name+" key", err)
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err = s.pool.QueryRow(ctx, `
		INSERT INTO hub_keys (name, material) VALUES ($1, $2)
		ON CONFLICT (name) DO UPDATE SET name = excluded.name
		RETURNING material`, name, material).Scan(&material)
	return material, wrap("reading the hub's "+name+" key", err)
}
