package main

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"
)

// stage is a new hub and its subscribers, so that no scene inherits another's queue.
type stage struct {
	*hub
	healthy   *endpoint
	endpoints []*endpoint
}

func (l *lab) setStage(ctx context.Context, s *scene) (*stage, error) {
	h, err := l.startHub(ctx, hubSetup{})
	if err != nil {
		return nil, err
	}
	st := &stage{hub: h}
	subscribe := func(collection string, hangs bool) *endpoint {
		e := newEndpoint(hangs)
		st.endpoints = append(st.endpoints, e)
		if err == nil { // The first error is kept, and returned below.
			err = h.grant(ctx, e.spec(len(st.endpoints), collection))
		}
		return e
	}
	if !s.unheard {
		st.healthy = subscribe(mainCollection, false)
	}
	for i := 0; i < neighbours && s.others != ""; i++ {
		subscribe(s.others, s.hang)
	}
	if err != nil {
		st.close()
		return nil, err
	}
	return st, nil
}

func (st *stage) close() {
	st.hub.close() // first, which frees the handlers that hang
	for _, e := range st.endpoints {
		e.Close()
	}
}

// feedSide writes the backlog, and then the trickle until stop is called.
func (st *stage) feedSide(ctx context.Context) (stop func() error, err error) {
	w, err := dial(st.address)
	if err != nil {
		return nil, err
	}
	side := st.writes(sideCollection)
	for range backlog {
		if err := side.next(w); err != nil {
			return nil, errors.Join(err, w.Close())
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var group errgroup.Group
	group.Go(func() error {
		defer w.Close()
		for tick := time.Tick(trickle); ; {
			select {
			case <-ctx.Done():
				return nil
			case <-tick:
				if err := side.next(w); err != nil {
					return err
				}
			}
		}
	})
	return func() error { cancel(); return group.Wait() }, nil
}
