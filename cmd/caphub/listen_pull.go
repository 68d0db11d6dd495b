package main

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/client"
)

const (
	pullWait  = 30 * time.Second
	pullBatch = 100
	// pullPause lies between pulls that bring nothing, since a busy or absent hub answers at once.
	pullPause = time.Second
)

// pull prints a spec's notifications until it is stopped or has printed enough.
// Once the hub has answered, an outage only makes it wait.
func (l *listener) pull(ctx context.Context, capID uuid.UUID, args []string) (err error) {
	if len(args) > 0 {
		return errors.New("--pull takes no ADDRESS")
	}
	if l.hub, err = l.app.client(); err != nil {
		return err
	}
	var printed []uuid.UUID    // The next pull acknowledges these.
	counted := l.remaining > 0 // --count was given.
	reached := false           // The hub has answered at least once.
	failing := false           // The last pull failed, and the user has been told.
	for ctx.Err() == nil && (!counted || l.remaining > 0) {
		options := client.PullOptions{Ack: printed, Limit: pullBatch}
		if reached {
			options.Wait = pullWait
		}
		if counted {
			options.Limit = min(l.remaining, pullBatch)
		}
		pause := time.After(pullPause)
		pulled, err := l.hub.Pull(ctx, capID, options)
		switch {
		case ctx.Err() != nil: // The command was stopped, and the loop ends.
		case err == nil:
			if !reached {
				note("pulling the notifications of %s", capID)
			}
			reached = true
			failing = false
			if printed, err = l.printAll(pulled); err != nil {
				return err
			}
		case !reached || !isTransient(err):
			return err
		case !failing:
			failing = true
			note("cannot pull, and will keep trying: %s", printable(err.Error()))
		}
		if len(pulled) == 0 && options.Wait > 0 {
			select {
			case <-pause:
			case <-ctx.Done():
			}
		}
	}
	return l.acknowledge(context.WithoutCancel(ctx), capID, printed)
}

func (l *listener) printAll(pulled []client.Pulled) (printed []uuid.UUID, err error) {
	for _, p := range pulled {
		if err := l.print("pulled", p.Notification); err != nil {
			return nil, err
		}
		printed = append(printed, p.ID)
		l.remaining--
	}
	return printed, nil
}

func (l *listener) acknowledge(ctx context.Context, capID uuid.UUID, printed []uuid.UUID) error {
	if len(printed) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return l.hub.Acknowledge(ctx, capID, printed...)
}

// isTransient reports whether a request may succeed later as it is.
func isTransient(err error) bool {
	refusal, answered := errors.AsType[*client.Error](err)
	return !answered || refusal.Status >= http.StatusInternalServerError || refusal.Status == http.StatusTooManyRequests
}
