package identity

import "context"

// semaphore bounds how many fetches run at once.
type semaphore chan struct{}

// acquire waits for a free slot. It fails with [ErrUnavailable] if ctx ends first.
func (s semaphore) acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return unavailable("too many lookups are under way; try again shortly")
	}
}

func (s semaphore) release() { <-s }
