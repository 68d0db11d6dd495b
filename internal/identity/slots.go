package identity

import "context"

// slots bounds how many fetches run at once.
type slots chan struct{}

func (s slots) acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return unavailable("too many lookups are under way; try again shortly")
	}
}

func (s slots) release() { <-s }
