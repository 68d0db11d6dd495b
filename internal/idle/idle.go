// Package idle lets a node's background loops stop asking the database while it has no work for them.
//
// The loops poll while the node is awake. Every few seconds it asks when there is work next, and rests
// until then. A node that stores work wakes all nodes, so that they take it over if that node dies.
// A node that cannot hear the others, as behind a pooler, never rests. It still wakes them.
package idle

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caphub/caphub/internal/lease"
	"github.com/caphub/caphub/internal/store"
)

const (
	// notifyInterval is the least time between a node's notifications. Work that it stores sooner
	// needs none, since the other nodes are still awake.
	notifyInterval = time.Second
	// linger is how long a node stays awake after a notification.
	linger = 3 * notifyInterval
	// restStep is how often a resting node looks at the clock.
	restStep = 10 * time.Second
	// relistenPause is the wait after the connection for listening has failed.
	relistenPause = time.Second
)

// Monitor knows whether a node is awake. It is until [Monitor.Run] says otherwise.
type Monitor struct {
	store *store.Store
	// maxRest bounds a rest, for the work that only time brings.
	maxRest time.Duration
	// wakes has a value if something has woken the node since Run last looked.
	wakes     chan struct{}
	listening atomic.Bool
	// notified is when this node's last notification began, or nil.
	notified atomic.Pointer[time.Time]

	mu sync.Mutex
	// rest is closed when the present rest ends. It is nil while the node is awake.
	rest chan struct{}
}

// New returns the monitor of a node that wakes at least once in maxRest.
func New(s *store.Store, maxRest time.Duration) *Monitor {
	return &Monitor{store: s, maxRest: maxRest, wakes: make(chan struct{}, 1)}
}

// Sleep is the pause between two polls. It lasts for the interval, and then for as long as the node
// rests. It returns false if ctx has ended.
func (m *Monitor) Sleep(ctx context.Context, interval time.Duration) bool {
	if !sleep(ctx, interval) {
		return false
	}
	m.mu.Lock()
	rest := m.rest
	m.mu.Unlock()
	if rest != nil {
		select {
		case <-rest:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// WorkStored wakes all nodes. It is for after the commit of a delivery or of a schedule, and before
// that is acknowledged. Once a second, it waits for the database.
func (m *Monitor) WorkStored() {
	m.wake()
	now := time.Now()
	last := m.notified.Load()
	if last != nil && now.Sub(*last) < notifyInterval {
		return
	}
	if !m.notified.CompareAndSwap(last, &now) {
		return
	}
	// If this fails, this node still does the work. The others find it when they next wake.
	_ = m.store.NotifyOfWork(context.Background())
}

func (m *Monitor) wake() {
	select {
	case m.wakes <- struct{}{}:
	default:
	}
}

// Run decides when the node rests, until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	var listener sync.WaitGroup
	defer listener.Wait()
	listener.Go(func() { m.listen(ctx) })
	for sleep(ctx, linger) {
		if m.wasWoken() || !m.listening.Load() {
			continue
		}
		// The loops themselves report a database that is away.
		if next, err := m.store.NextWork(ctx, m.maxRest); err == nil && next > 0 {
			m.restFor(ctx, next)
		}
	}
}

func (m *Monitor) wasWoken() bool {
	select {
	case <-m.wakes:
		return true
	default:
		return false
	}
}

func (m *Monitor) restFor(ctx context.Context, length time.Duration) {
	rest := make(chan struct{})
	m.setRest(rest)
	m.awaitWake(ctx, length)
	m.setRest(nil)
	close(rest)
}

// awaitWake waits for the given time at most. It goes by the wall clock too, since a timer
// stands still while the machine is suspended.
func (m *Monitor) awaitWake(ctx context.Context, length time.Duration) {
	began := time.Now()
	for lease.Within(length, began, time.Now()) {
		select {
		case <-m.wakes:
			return
		case <-ctx.Done():
			return
		case <-time.After(min(length-time.Since(began), restStep)):
		}
	}
}

func (m *Monitor) setRest(rest chan struct{}) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.rest = rest
}

// listen wakes the node for each notification, and whenever it may have missed one.
func (m *Monitor) listen(ctx context.Context) {
	for {
		err := m.store.ListenForWork(ctx, func() {
			m.wake()
			m.listening.Store(true)
		})
		m.listening.Store(false)
		m.wake()
		if errors.Is(err, store.ErrCannotListen) || !sleep(ctx, relistenPause) {
			return
		}
	}
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}
