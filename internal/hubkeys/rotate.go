package hubkeys

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/caphub/caphub/internal/store"
)

// Rotation says which keys to replace, and how.
type Rotation struct {
	Names []Name
	// After, unless it is nil, is the time from now until the new keys sign. It is
	// lengthened if those who verify could not know a key by then.
	After *time.Duration
	// Leaked drops all generations, so that the new one signs at once.
	Leaked bool
}

// Rotate gives each of the named keys a new generation, and returns all keys as they then
// are. A key that has one waiting keeps that, since a registry may trust it already, and
// After moves its start. Generations that have retired are deleted.
func Rotate(ctx context.Context, db *store.Store, r Rotation) (store.HubKeys, error) {
	return db.ChangeHubKeys(ctx, r.apply)
}

// apply returns the keys to store. A key that has no generation gets its first, whether it is named or not.
func (r Rotation) apply(stored store.HubKeys) (result []store.HubKey, err error) {
	for _, name := range Names() {
		live := Schedule(stored, name)
		if len(live) == 0 || slices.Contains(r.Names, name) {
			if live, err = r.rotate(name, live, stored.Now); err != nil {
				return nil, err
			}
		}
		for _, generation := range live {
			result = append(result, generation.HubKey)
		}
	}
	return result, nil
}

func (r Rotation) rotate(name Name, live []Generation, now time.Time) ([]Generation, error) {
	var newest Generation
	if len(live) > 0 {
		newest = live[len(live)-1]
	}
	if newest.State == Waiting && !r.Leaked {
		if r.After != nil {
			live[len(live)-1].SignsFrom = r.start(name, newest.CreatedAt, now)
		}
		return live, nil
	}
	material, err := policies[name].generate()
	if err != nil {
		return nil, fmt.Errorf("generating the %s key: %w", name, err)
	}
	next := Generation{HubKey: store.HubKey{
		Name: string(name), Generation: newest.Generation + 1, Material: material, CreatedAt: now, SignsFrom: now,
	}}
	if len(live) == 0 || r.Leaked {
		return []Generation{next}, nil
	}
	next.SignsFrom = r.start(name, now, now)
	return append(live, next), nil
}

// start returns when a generation that was published at created begins to sign.
func (r Rotation) start(name Name, created, now time.Time) time.Time {
	wanted := now.Add(policies[name].lead)
	if r.After != nil {
		wanted = now.Add(*r.After)
	}
	if earliest := created.Add(policies[name].minLead); wanted.Before(earliest) {
		return earliest
	}
	return wanted
}
