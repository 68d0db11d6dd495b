package main

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// largestBody is the most that the hub takes in one request.
const largestBody = 16 << 20

var nuisances = []nuisance{
	{"none", func(context.Context, *street) (disturbance, error) { return idle, nil }},
	{"two stalled downloads of 16 MiB", stallDownloads},
	{"four stalled uploads with no token", stallUploadsToNoisy},
	{"four stalled uploads with no token, to the quiet owner", stallUploadsToQuiet},
	{"a 100,000-spec apply, with 20 grants waiting", applyAndGrant},
	{"40 POSTs of 250 specs of 64 kB", postLargeSpecs},
	{"C on `collections/*`, with 1 MiB a write", fillDisk},
	{"rules larger than `--rules-memory`", outgrowMemory},
	{"refusals for 3,000 made-up owners", floodWithRefusals},
}

// idle only lets time pass.
func idle(ctx context.Context, length time.Duration) (string, error) {
	select {
	case <-ctx.Done():
	case <-time.After(length):
	}
	return "", ctx.Err()
}

// stall sends the start of an exchange, and then neither sends nor reads until ctx ends.
func stall(ctx context.Context, address string, start []byte) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	// Otherwise the system would take in much of a download by itself.
	if err := conn.(*net.TCPConn).SetReadBuffer(4096); err != nil {
		return err
	}
	if err := conn.SetWriteDeadline(time.Now().Add(2 * time.Second)); err != nil {
		return err
	}
	_, _ = conn.Write(start) // The hub is free to refuse it, or to stop reading.
	return nil
}

func stallDownloads(ctx context.Context, s *street) (disturbance, error) {
	const route = "/collections/films/1"
	if err := s.request(s.self, http.MethodPut, route, randomBytes(largestBody)).do(ctx); err != nil {
		return nil, err
	}
	download := wireRequest(http.MethodGet, s.address, s.root+route, s.self.token, nil)
	for range 2 {
		if err := stall(ctx, s.address, download); err != nil {
			return nil, err
		}
	}
	_, err := idle(ctx, 500*time.Millisecond) // for the hub to fetch the asset
	return idle, err
}

func stallUploadsToNoisy(ctx context.Context, s *street) (disturbance, error) {
	return idle, stallUploads(ctx, s.owner)
}

func stallUploadsToQuiet(ctx context.Context, s *street) (disturbance, error) {
	return idle, stallUploads(ctx, s.quiet)
}

// stallUploads sends all but the end of envelopes, which the hub cannot refuse before it has read them.
func stallUploads(ctx context.Context, to *owner) error {
	whole := post(to.address, to.root, "", bytes.Repeat([]byte(" "), largestBody))
	most := whole[:len(whole)-1024]
	return inParallel(ctx, 4, 4, func(context.Context, int) error { return stall(ctx, to.address, most) })
}

func applyAndGrant(_ context.Context, s *street) (disturbance, error) {
	p := population{tenEach, s.lab.size(100_000)}
	apply := s.request(s.self, http.MethodPut, "/sources/all", jsonArray(each(p.rules(), rule.spec)))
	return func(ctx context.Context, _ time.Duration) (string, error) {
		var applies, grants tally
		var applied atomic.Bool
		var granters sync.WaitGroup
		// Nothing tells when the apply has the owner's lock, so each of the 20 keeps granting until it is over.
		for i := range 20 {
			granters.Go(func() {
				for !applied.Load() {
					time.Sleep(250 * time.Millisecond)
					grants.add(s.grant(ctx, p.rule(p.size+i).spec()))
				}
			})
		}
		resp, err := apply.send(ctx)
		applies.add(err)
		applied.Store(true)
		granters.Wait()
		return fmt.Sprintf("apply: %s in %s s; grants: %s", &applies, number(resp.took.Seconds()), &grants), nil
	}, nil
}

func postLargeSpecs(_ context.Context, s *street) (disturbance, error) {
	body := jsonArray(generate(250, func(i int) string {
		filter := fmt.Sprintf(`,"object_filters":{"note":%q}`, hex.EncodeToString(randomBytes(32_000)))
		return allowRead(person(i), "docs/*", filter)
	}))
	return func(ctx context.Context, _ time.Duration) (string, error) {
		var posts, checks tally
		for range s.lab.size(40) {
			posts.add(s.request(s.self, http.MethodPost, "/capabilities", body).do(ctx))
		}
		// What was stored must still load.
		_, err := s.check(ctx, question{did: person(0), operation: "read", collection: "none"})
		checks.add(err)
		return fmt.Sprintf("%s; then its check: %s", &posts, &checks), nil
	}, nil
}

func fillDisk(ctx context.Context, s *street) (disturbance, error) {
	spec := fmt.Sprintf(`{"did":%q,"path":"collections/*","allow":"C"}`, s.stranger.did)
	create := s.request(s.stranger, http.MethodPost, "/collections/junk", randomBytes(1<<20))
	s.afterwards = func(ctx context.Context) (string, error) {
		stored, _, err := list[struct{}](ctx, s.get("/collections/junk/?limit=1000"))
		return fmt.Sprintf("%d MiB stored", len(stored)), err
	}
	return func(ctx context.Context, length time.Duration) (string, error) {
		var creates tally
		err := paced(ctx, 100, length, 4, func(ctx context.Context, _ int) { creates.add(create.do(ctx)) })
		return creates.String(), err
	}, s.grant(ctx, spec)
}

// outgrowMemory stores rules, and then restarts the node with room for about a quarter of them.
func outgrowMemory(ctx context.Context, s *street) (disturbance, error) {
	p := population{tenEach, s.lab.size(50_000)}
	if err := s.populate(ctx, p); err != nil {
		return nil, err
	}
	s.stop()
	room := max(p.size/6000, 1)
	tighter := s.binary.known(fmt.Sprint("--rules-memory=", room), fmt.Sprint("--owner-rules=", room))
	s.flags = append(s.flags, tighter...) // Of a flag that is given twice, the last counts.
	s.afterwards = func(ctx context.Context) (string, error) {
		loads, err := s.metric(ctx, "caphub_rules_whole_loads_total")
		return fmt.Sprintf("%s whole loads of two owners' rules, in %d MiB", loads, room), err
	}
	return func(ctx context.Context, length time.Duration) (string, error) {
		stopped := make(chan struct{})
		time.AfterFunc(length, func() { close(stopped) })
		var checks probe
		checks.run(ctx, stopped, 100*time.Millisecond, func(ctx context.Context, i int) (time.Duration, error) {
			return s.check(ctx, p.read(i%p.size))
		})
		return "its own checks, ms: " + checks.String(), checks.wrong
	}, s.boot(ctx)
}

// metric returns the value of one that has no labels.
func (h *hub) metric(ctx context.Context, name string) (string, error) {
	resp, err := request{method: http.MethodGet, url: "http://" + h.metricsAddress + "/metrics"}.send(ctx)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(resp.body)) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("the hub has no metric %s", name)
}

func floodWithRefusals(_ context.Context, s *street) (disturbance, error) {
	const perSecond, sampled = 9000, 30
	owners := make([]*owner, s.lab.size(3000))
	for i := range owners {
		var err error
		if owners[i], err = newOwner(s.address); err != nil {
			return nil, err
		}
	}
	s.afterwards = func(ctx context.Context) (string, error) {
		withTrail := 0
		for _, o := range owners[:sampled] {
			entries, _, err := list[struct{}](ctx, o.get("/audit"))
			if err != nil {
				return "", err
			}
			withTrail += min(len(entries), 1)
		}
		return fmt.Sprintf("%d of %d of them have a trail", withTrail, sampled), nil
	}
	return func(ctx context.Context, length time.Duration) (string, error) {
		var reads tally
		began := time.Now()
		err := paced(ctx, perSecond, length, busy, func(ctx context.Context, i int) {
			reads.add(owners[i%len(owners)].request(s.stranger, http.MethodGet, "/profile", nil).do(ctx))
		})
		rate := float64(reads.total()) / time.Since(began).Seconds()
		return fmt.Sprintf("%s, %s a second", &reads, number(rate)), err
	}, nil
}

// paced does numbered jobs for a length of time, at a rate or as near to it as so many at once can get.
func paced(ctx context.Context, perSecond int, length time.Duration, atOnce int, job func(context.Context, int)) error {
	var next atomic.Int64
	began := time.Now()
	return inParallel(ctx, atOnce, atOnce, func(ctx context.Context, _ int) error {
		for ctx.Err() == nil {
			i := next.Add(1) - 1
			due := time.Duration(i) * time.Second / time.Duration(perSecond)
			if max(due, time.Since(began)) >= length {
				break
			}
			time.Sleep(due - time.Since(began))
			job(ctx, int(i))
		}
		return nil
	})
}
