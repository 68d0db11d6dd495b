package hubkeys

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/store"
)

// history is the keys of a hub, on a clock that the test moves.
type history struct {
	t *testing.T
	store.HubKeys
}

func newHistory(t *testing.T) *history {
	h := &history{t: t, HubKeys: store.HubKeys{Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}}
	h.rotate(Rotation{})
	return h
}

func (h *history) rotate(r Rotation) {
	var err error
	h.Keys, err = r.apply(h.HubKeys)
	require.NoError(h.t, err)
}

// after lets time pass, and requires the states of a key's generations.
func (h *history) after(span time.Duration, name Name, want string) {
	h.t.Helper()
	h.Now = h.Now.Add(span)
	var states []string
	for _, g := range Schedule(h.HubKeys, name) {
		states = append(states, fmt.Sprint(g.Generation, " ", g.State))
	}
	require.Equal(h.t, want, strings.Join(states, ", "))
}

func TestAKeyIsPublishedBeforeItSignsAndAfterwards(t *testing.T) {
	for name, want := range map[Name]struct{ lead, linger time.Duration }{
		Identity: {10 * time.Minute, 15 * time.Minute},
		Registry: {24 * time.Hour, 15 * time.Minute},
		Cursor:   {time.Minute, 7 * 24 * time.Hour},
	} {
		h := newHistory(t)
		h.after(time.Hour, name, "1 signing")
		h.rotate(Rotation{Names: []Name{name}})
		require.Len(t, h.Keys, 4, "the other keys stay as they are")
		h.after(want.lead-1, name, "1 signing, 2 waiting")
		h.after(1, name, "1 retiring, 2 signing")
		h.after(want.linger-1, name, "1 retiring, 2 signing")
		h.after(1, name, "2 signing")
		h.rotate(Rotation{Names: []Name{name}})
		require.Len(t, h.Keys, 4, "the retired generation is deleted")
	}
}

func TestARotationDoesNotCutTheOverlapOfTheOneBefore(t *testing.T) {
	h := newHistory(t)
	h.rotate(Rotation{Names: Names()})
	h.after(11*time.Minute, Identity, "1 retiring, 2 signing")
	h.rotate(Rotation{Names: Names()})
	h.after(0, Identity, "1 retiring, 2 signing, 3 waiting")
	h.after(10*time.Minute, Identity, "1 retiring, 2 retiring, 3 signing")
	h.after(4*time.Minute, Identity, "2 retiring, 3 signing")
}

func TestAKeyThatWaitsIsKeptAndCanBeMoved(t *testing.T) {
	h := newHistory(t)
	h.rotate(Rotation{Names: Names()})
	before := h.Keys
	h.after(time.Second, Registry, "1 signing, 2 waiting")
	h.rotate(Rotation{Names: Names()})
	require.Equal(t, before, h.Keys)

	h.rotate(Rotation{Names: []Name{Registry}, After: new(72 * time.Hour)})
	h.after(71*time.Hour, Registry, "1 signing, 2 waiting")
	h.rotate(Rotation{Names: []Name{Registry}, After: new(time.Duration)})
	h.after(0, Registry, "1 retiring, 2 signing")
}

func TestNoKeySignsBeforeItCanBeKnown(t *testing.T) {
	h := newHistory(t)
	h.rotate(Rotation{Names: Names(), After: new(time.Duration)})
	h.after(MaxAge, Cursor, "1 signing, 2 waiting")
	h.after(0, Registry, "1 signing, 2 waiting")
	h.after(5*time.Minute, Identity, "1 signing, 2 waiting")
	h.after(time.Minute, Identity, "1 retiring, 2 signing")
}

func TestALeakDropsEveryGeneration(t *testing.T) {
	h := newHistory(t)
	h.rotate(Rotation{Names: Names()})
	h.rotate(Rotation{Names: []Name{Registry}, Leaked: true})
	h.after(0, Registry, "3 signing")
	h.after(0, Identity, "1 signing, 2 waiting")
	h.after(-time.Hour, Registry, "3 signing") // The clock is set back.
}
