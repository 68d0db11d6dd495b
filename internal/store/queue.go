package store

import (
	"context"
	"log/slog"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/caphub/caphub/capspec"
)

const (
	// Workers is how many deliveries a node has in hand at once.
	Workers = 1024
	// JobTimeout bounds one look at a delivery, the attempt included.
	JobTimeout = 25 * time.Second
	// abandonedAfter is when a running job is taken to have lost its node.
	abandonedAfter = JobTimeout + 5*time.Second
	// stopGrace is how long a stop waits for the attempts in flight.
	stopGrace    = 5 * time.Second
	pollInterval = 500 * time.Millisecond
)

// Job tells a node to look at a delivery. Its JSON is a storage format.
type Job struct {
	Owner  capspec.DID `json:"owner"`
	ID     uuid.UUID   `json:"id"`
	Target string      `json:"target"`
	Round  int         `json:"round"`

	delay time.Duration
}

// Kind names the job for River.
func (Job) Kind() string { return "delivery" }

// Work looks at a delivery. It returns when to look again, or 0 if it has ended.
type Work func(context.Context, Job) (again time.Duration)

// queue is River as a timer: a job never fails, it only sleeps or ends. The
// count of attempts and their schedule belong to the delivery.
type queue struct {
	river.WorkerDefaults[Job]
	client *river.Client[pgx.Tx]
	bell   bell
	work   Work
}

func newQueue(pool *pgxpool.Pool, log *slog.Logger) (q *queue, err error) {
	q = &queue{bell: make(bell, 1)}
	workers := river.NewWorkers()
	river.AddWorker(workers, q)
	q.client, err = river.NewClient(bellDriver{riverpgxv5.New(pool), q.bell}, &river.Config{
		Logger:                      quiet(log),
		Workers:                     workers,
		Queues:                      map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: Workers}},
		FetchCooldown:               5 * time.Millisecond,
		FetchPollInterval:           pollInterval,
		JobTimeout:                  JobTimeout,
		SoftStopTimeout:             stopGrace,
		CompletedJobRetentionPeriod: time.Minute,
		MaxAttempts:                 1000,
	})
	return q, err
}

func (q *queue) Work(ctx context.Context, job *river.Job[Job]) error {
	if again := q.work(ctx, job.Args); again > 0 {
		if again < pollInterval { // or a busy endpoint would idle until the next poll
			time.AfterFunc(again+10*time.Millisecond, q.wake)
		}
		return river.JobSnooze(again)
	}
	return nil
}

func (q *queue) wake() { q.bell.ring() }

func (tx *Tx) insertJobs(ctx context.Context, jobs []Job) error {
	tx.enqueued = true
	_, err := tx.store.queue.client.InsertManyTx(ctx, tx.tx, column(jobs, func(job Job) river.InsertManyParams {
		params := river.InsertManyParams{Args: job}
		if job.delay > 0 {
			params.InsertOpts = &river.InsertOpts{ScheduledAt: time.Now().Add(job.delay)}
		}
		return params
	}))
	return err
}

// RunQueue works jobs until ctx ends, and then until those in hand have finished
// or were put back.
func (s *Store) RunQueue(ctx context.Context, work Work) error {
	s.queue.work = work
	if err := s.queue.client.Start(ctx); err != nil {
		return err
	}
	for ticker := time.Tick(5 * time.Second); ; {
		select {
		case <-s.queue.client.Stopped():
			return nil
		case <-ticker:
			if err := s.rescueJobs(ctx); err != nil && ctx.Err() == nil {
				s.log.Warn("cannot look for abandoned deliveries", "error", err)
			}
		}
	}
}

// rescueJobs takes back the jobs of a node that died. River's own rescue needs an
// election and runs every 30 seconds, which together can take over a minute.
func (s *Store) rescueJobs(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	_, err := s.outbox.Exec(ctx, `
		UPDATE river_job SET state = 'available', attempt = 0
		WHERE state = 'running' AND kind = $1 AND attempted_at < now() - $2::interval`, Job{}.Kind(), abandonedAfter)
	return err
}

// quiet passes on a library's warnings and errors, without its chatter.
func quiet(log *slog.Logger) *slog.Logger { return slog.New(warningsOnly{log.Handler()}) }

type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}
