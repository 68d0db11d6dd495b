package api

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxAcks is the most ids that one pull may acknowledge.
const maxAcks = 10_000

type pulledBody struct {
	ID           uuid.UUID              `json:"id"`
	Notification callbacks.Notification `json:"notification"`
}

func pulledView(p hub.Pulled) pulledBody { return pulledBody{p.ID, p.Notification} }

func pull(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	r.precheck = func(int64) error { return r.Hub.PrecheckPull(r.ctx, &r.call, id) }
	body, err := r.object("ack", "wait", "limit")
	if err != nil {
		return err
	}
	var wait time.Duration
	ack, ackErr := parseAck(body.Member("ack"))
	limit, limitErr := parsePullLimit(body.Member("limit"))
	if err := cmp.Or(ackErr, limitErr, jsondoc.Optional(body, "wait", &wait, parseWait)); err != nil {
		return err
	}
	r.releaseMemory() // The body has been parsed, and the wait may be long.
	pulled, err := r.Hub.Pull(r.ctx, &r.call, id, ack, wait, limit)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, views(pulled, pulledView))
}

// parseAck reads text that is no UUID as the nil one, which is passed over like any unknown id.
func parseAck(list jsondoc.Value) ([]uuid.UUID, error) {
	if list.Kind() <= jsondoc.Null {
		return nil, nil
	}
	ids, err := jsondoc.Each(list, maxAcks, "ids", func(v jsondoc.Value) (uuid.UUID, error) {
		id, _ := capspec.ParseID(v.Text())
		return id, v.Expect(jsondoc.String)
	})
	return ids, problem.At("/ack", err)
}

func parsePullLimit(v jsondoc.Value) (int, error) {
	if v == nil {
		return defaultLimit, nil
	}
	limit, err := strconv.Atoi(string(v))
	if err != nil || limit < 0 || limit > maxLimit {
		return 0, problem.Invalidf("/limit", "the limit is a whole number up to %d, or 0 to only acknowledge", maxLimit)
	}
	return limit, nil
}
