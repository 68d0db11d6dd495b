package main

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// withID is what is read of a delivery or of a request for access.
type withID struct {
	ID string `json:"id"`
}

func idOf(item withID) string { return item.ID }

// buildAudit has one spec and ten refusals in the trail, and then the creation of n other specs.
func buildAudit(ctx context.Context, o *owner, n int) ([]operation, error) {
	id, _, err := o.grantOne(ctx, o.self, allowRead(person(0), "profile", ""))
	if err != nil {
		return nil, err
	}
	stranger, err := newCaller(o.address)
	if err != nil {
		return nil, err
	}
	paths := generate(wanted, func(i int) string { return fmt.Sprint("stores/secret/", i) })
	for _, path := range paths {
		if _, err := o.beRefused(ctx, stranger, path); err != nil {
			return nil, err
		}
	}
	if _, err := o.awaitRefusals(ctx, stranger, wanted); err != nil {
		return nil, err
	}
	return []operation{
		listing("by `cap_id`", o.get("/audit?cap_id="+id), "cap_id", []string{id}),
		listing("by `did`", o.get("/audit?did="+string(stranger.did)), "path", paths),
		listing("by `path`", o.get("/audit?path=stores/secret"), "path", paths),
		listing("by `kind`", o.get("/audit?kind=decision.refused"), "path", paths),
		listing("by `kind`, a whole family", o.get("/audit?kind=decision"), "path", paths),
	}, o.grant(ctx, each(population{tenEach, n}.rules(), rule.spec)...)
}

// beRefused has a stranger ask for an asset, and fails unless it gets a 403.
func (o *owner) beRefused(ctx context.Context, stranger caller, path string) (time.Duration, error) {
	resp, err := o.request(stranger, http.MethodGet, "/"+path, nil).send(ctx)
	switch {
	case statusOf(err) == http.StatusForbidden:
		return resp.took, nil
	case err == nil:
		return resp.took, fmt.Errorf("a stranger could read %s", path)
	}
	return resp.took, err
}

// awaitRefusals returns how many refusals of a stranger the audit trail has, once it has the
// expected ones or has had three seconds to write them.
func (o *owner) awaitRefusals(ctx context.Context, stranger caller, expected int) (int, error) {
	refusals := o.get("/audit?kind=decision.refused&limit=1000&did=" + string(stranger.did))
	for began := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		entries, _, err := list[struct{}](ctx, refusals)
		if err != nil {
			return 0, err
		}
		if len(entries) >= expected || time.Since(began) > 3*time.Second {
			return len(entries), nil
		}
	}
}

// buildDeliveries has ten that were delivered, and then n that wait to be pulled.
func buildDeliveries(ctx context.Context, o *owner, n int) ([]operation, error) {
	const pulls = `,"ext":{"callbacks":[{"events":["created"],"pull":true}]}`
	write := func(collection string, count int) error {
		create := o.request(o.self, http.MethodPost, "/collections/"+collection, []byte(smallRecord))
		return inParallel(ctx, count, writers, func(ctx context.Context, _ int) error { return create.do(ctx) })
	}
	id, _, err := o.grantOne(ctx, o.self, allowRead(person(0), "collections/few/*", pulls))
	if err != nil {
		return nil, err
	}
	if err := write("few", wanted); err != nil {
		return nil, err
	}
	delivered, err := o.pullAll(ctx, id)
	if err != nil {
		return nil, err
	}
	const subscribers = 20
	specs := generate(subscribers, func(i int) string { return allowRead(person(i), "collections/many/*", pulls) })
	if err := o.grant(ctx, specs...); err != nil {
		return nil, err
	}
	return []operation{
		listing("by `status`", o.get("/deliveries?status=delivered"), "id", delivered),
		listing("by `status`, with none found", o.get("/deliveries?status=failed"), "id", nil),
		listing("by `cap_id`", o.get("/deliveries?cap_id="+id), "id", delivered),
	}, write("many", n/subscribers)
}

// pullAll fetches and acknowledges the ten notifications of a spec, and returns their ids.
func (o *owner) pullAll(ctx context.Context, capID string) ([]string, error) {
	route := "/capabilities/" + capID + "/pull"
	var pulled []withID
	if _, err := o.request(o.self, http.MethodPost, route, []byte("{}")).decode(ctx, &pulled); err != nil {
		return nil, err
	}
	if len(pulled) != wanted {
		return nil, fmt.Errorf("%d notifications came for %d writes", len(pulled), wanted)
	}
	ids := each(pulled, idOf)
	ack := fmt.Appendf(nil, `{"ack":%s}`, jsonArray(each(ids, strconv.Quote)))
	return ids, o.request(o.self, http.MethodPost, route, ack).do(ctx)
}

// buildRequests has n that were rejected, and then ten that are pending.
func buildRequests(ctx context.Context, o *owner, n int) ([]operation, error) {
	// One address may have 250 pending.
	const atOnce = 200
	for wave := range (n + atOnce - 1) / atOnce {
		ids, err := o.fileRequests(ctx, wave, min(atOnce, n-wave*atOnce))
		if err != nil {
			return nil, err
		}
		body := fmt.Appendf(nil, `{"ids":%s}`, jsonArray(each(ids, strconv.Quote)))
		if err := o.request(o.self, http.MethodPost, "/requests/reject", body).do(ctx); err != nil {
			return nil, err
		}
	}
	pending, err := o.fileRequests(ctx, 0, wanted)
	return []operation{
		listing("by `status`", o.get("/requests?status=pending"), "id", pending),
		listing("by `status`, with none found", o.get("/requests?status=approved"), "id", nil),
	}, err
}

// fileRequests has new callers ask for access, and returns the ids. Each wave comes as if through a proxy
// from an office of its own, since the hub limits the rate of an address.
func (o *owner) fileRequests(ctx context.Context, wave, count int) ([]string, error) {
	const perCaller = 20 // as many as one may have pending
	callers := make([]caller, (count+perCaller-1)/perCaller)
	for i := range callers {
		var err error
		if callers[i], err = newCaller(o.address); err != nil {
			return nil, err
		}
	}
	filed := make([]withID, count)
	err := inParallel(ctx, count, 4, func(ctx context.Context, i int) error {
		wish := fmt.Appendf(nil, `{"path":"collections/c%d/*","allow":"R"}`, i)
		ask := o.request(callers[i/perCaller], http.MethodPost, "/requests", wish)
		ask.forwardedFor = fmt.Sprint("192.0.2.", 1+wave)
		_, err := ask.decode(ctx, &filed[i])
		return err
	})
	return each(filed, idOf), err
}
