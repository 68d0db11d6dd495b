package api

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/crew"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/urlpath"
)

// forHold hands a route the hold in its URL.
func forHold(serve func(*request, crew.Hold) error) func(*request) error {
	return func(r *request) error {
		hold, err := r.hold()
		if err != nil {
			return problem.Invalidf("/hold", "the hold's name: %v", err)
		}
		return serve(r, hold)
	}
}

func (r *request) hold() (crew.Hold, error) {
	name, err := urlpath.DecodeSegment(r.gin.Param("hold"))
	if err != nil {
		return crew.Hold{}, err
	}
	return crew.NewHold(r.call.Owner, name)
}

// recordKey returns the rkey in the URL. A route without one gets the captain's, which a list ignores.
func (r *request) recordKey() (string, error) {
	key, err := urlpath.DecodeSegment(cmp.Or(r.gin.Param("rkey"), crew.CaptainKey))
	if err != nil {
		return "", err
	}
	return crew.ParseKey(key)
}

// forRecord hands a route the record in its URL.
func forRecord(kind crew.Kind, serve func(*request, crew.Ref) error) func(*request) error {
	return forHold(func(r *request, hold crew.Hold) error {
		key, err := r.recordKey()
		if err != nil {
			return problem.Invalidf("/rkey", "the rkey: %v", err)
		}
		return serve(r, crew.Ref{Hold: hold, Kind: kind, Key: key})
	})
}

func listHolds(r *request) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Holds(r.ctx, &r.call, paging)
	if err != nil {
		return err
	}
	type holdBody struct {
		Name string `json:"name"`
	}
	return sendPage(r, page, func(name string) holdBody { return holdBody{name} })
}

func listRecords(r *request, ref crew.Ref) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Records(r.ctx, &r.call, ref.Hold, ref.Kind, paging)
	if err != nil {
		return err
	}
	type recordBody struct {
		Key    string        `json:"rkey"`
		Synced bool          `json:"synced"`
		Value  jsondoc.Value `json:"value"`
	}
	return sendPage(r, page, func(record hub.HoldRecord) recordBody {
		return recordBody{record.Key, record.Synced, record.JSON}
	})
}

func getRecord(r *request, ref crew.Ref) error {
	record, err := r.Hub.Record(r.ctx, &r.call, ref)
	if err != nil {
		return err
	}
	return r.send(http.StatusOK, jsonType, record.JSON)
}

func putRecord(r *request, ref crew.Ref) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckPutRecord(r.ctx, &r.call, ref.Hold) }
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return err
	}
	record, err := crew.Parse(ref, body, time.Now())
	if err != nil {
		return err
	}
	created, err := r.Hub.PutRecord(r.ctx, &r.call, record)
	switch {
	case err != nil:
		return err
	case created:
		return r.send(http.StatusCreated, jsonType, record.JSON)
	}
	return r.send(http.StatusOK, jsonType, record.JSON)
}

func deleteRecord(r *request, ref crew.Ref) error {
	synced, err := r.flag("synced")
	if err != nil {
		return err
	}
	if err := r.Hub.DeleteRecord(r.ctx, &r.call, ref, synced); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}

type syncedBody struct {
	Added     int          `json:"added"`
	Updated   int          `json:"updated"`
	Removed   int          `json:"removed"`
	Unchanged int          `json:"unchanged"`
	Remarks   []remarkBody `json:"remarks"`
}

type remarkBody struct {
	Kind   crew.Kind `json:"kind"`
	Key    string    `json:"rkey"`
	Detail string    `json:"detail"`
}

func syncedView(s hub.Synced) syncedBody {
	remarks := views(s.Remarks, func(r crew.Remark) remarkBody { return remarkBody{r.Kind, r.Key, r.Detail} })
	for _, hint := range s.Hints {
		remarks = append(remarks, remarkBody{Kind: crew.Member, Detail: hint})
	}
	return syncedBody{Added: s.Added, Updated: s.Updated, Removed: s.Removed, Unchanged: s.Unchanged, Remarks: remarks}
}

func syncHold(r *request, hold crew.Hold) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckSync(r.ctx, &r.call, hold) }
	body, err := r.object("from")
	if err != nil {
		return err
	}
	var from capspec.DID
	if err := jsondoc.Optional(body, "from", &from, capspec.ParseDID); err != nil {
		return err
	}
	result, err := r.Hub.Sync(r.ctx, &r.call, hold, from)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, syncedView(result))
}

func getSchedule(r *request, hold crew.Hold) error {
	return r.sendSchedule(r.Hub.Schedule(r.ctx, &r.call, hold))
}

func putSchedule(r *request, hold crew.Hold) error {
	r.precheck = func(int64) error { return r.Hub.PrecheckSync(r.ctx, &r.call, hold) }
	body, err := r.object("every", "from")
	if err != nil {
		return err
	}
	var every time.Duration
	if err := jsondoc.Required(body, "every", &every, parseInterval); err != nil {
		return err
	}
	var from capspec.DID
	if err := jsondoc.Optional(body, "from", &from, capspec.ParseDID); err != nil {
		return err
	}
	return r.sendSchedule(r.Hub.SetSchedule(r.ctx, &r.call, hold, every, from))
}

func parseInterval(s string) (time.Duration, error) {
	every, err := time.ParseDuration(s)
	if err != nil || every < 5*time.Second || every > 7*24*time.Hour {
		return 0, errors.New(`the interval must be from "5s" to "168h", such as "5m"`)
	}
	return every, nil
}

func deleteSchedule(r *request, hold crew.Hold) error {
	if _, err := r.Hub.SetSchedule(r.ctx, &r.call, hold, 0, ""); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}

func (r *request) sendSchedule(schedule hub.Schedule, err error) error {
	if err != nil {
		return err
	}
	body := struct {
		Every     string      `json:"every,omitzero"`
		From      capspec.DID `json:"from,omitzero"`
		LastAt    *time.Time  `json:"last_at,omitzero"`
		LastError string      `json:"last_error,omitzero"`
	}{From: schedule.From, LastAt: schedule.LastAt, LastError: schedule.LastError}
	if schedule.Every > 0 {
		body.Every = schedule.Every.String()
	}
	return sendJSON(r, http.StatusOK, body)
}
