package hubkeys

import (
	"time"

	"github.com/caphub/caphub/internal/store"
)

// State is the part that a generation plays.
type State string

// The states, in the order in which a generation passes through them.
const (
	// Waiting is published and accepted, and does not sign yet.
	Waiting State = "waiting"
	// Signing is the one generation that signs.
	Signing State = "signing"
	// Retiring signs no more, and is still published and accepted.
	Retiring State = "retiring"
)

// Generation is a stored key with its place in the schedule.
type Generation struct {
	store.HubKey
	State State
	// RetiresAt is when it is no longer published or accepted. It is zero for the newest.
	RetiresAt time.Time
}

// Schedule returns the generations of a key that have not retired, from old to new.
// If there are any, exactly one of them signs.
func Schedule(stored store.HubKeys, name Name) []Generation {
	var live []Generation
	for _, key := range stored.Keys {
		if Name(key.Name) != name {
			continue
		}
		next := Generation{HubKey: key, State: Signing}
		if len(live) == 0 { // The oldest never waits, even if the clock has been set back.
			live = append(live, next)
			continue
		}
		previous := &live[len(live)-1]
		previous.RetiresAt = key.SignsFrom.Add(policies[name].linger)
		switch {
		case stored.Now.Before(key.SignsFrom):
			next.State = Waiting
		case stored.Now.Before(previous.RetiresAt):
			previous.State = Retiring
		default:
			live = nil
		}
		live = append(live, next)
	}
	return live
}
