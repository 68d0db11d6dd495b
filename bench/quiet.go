package main

import (
	"context"
	"time"
)

const (
	quietWrites = 40
	quietGap    = 40 * time.Millisecond
)

// quiet holds the median times of each round of lone writes.
type quiet struct{ write, fromAnswer, fromSending samples }

func (q *quiet) measure(ctx context.Context, l *lab) error {
	st, err := l.setStage(ctx, &scene{})
	if err != nil {
		return err
	}
	defer st.close()
	w, err := dial(st.address)
	if err != nil {
		return err
	}
	defer w.Close()
	writes := st.writes(mainCollection)
	for range l.long.rounds {
		var round quiet
		for range quietWrites {
			time.Sleep(quietGap)
			sent := time.Now()
			if err := writes.next(w); err != nil {
				return err
			}
			answered := time.Now()
			arrived, err := st.healthy.await(ctx, writes.sent.Load())
			if err != nil {
				return err
			}
			round.write.add(milliseconds(answered.Sub(sent)))
			round.fromAnswer.add(milliseconds(arrived.Sub(answered)))
			round.fromSending.add(milliseconds(arrived.Sub(sent)))
		}
		q.write.add(round.write.median())
		q.fromAnswer.add(round.fromAnswer.median())
		q.fromSending.add(round.fromSending.median())
	}
	return nil
}
