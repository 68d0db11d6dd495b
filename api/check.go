package api

import (
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

func check(r *request) error {
	body, err := r.body(maxSmallBody, parsedCopies)
	if err != nil {
		return err
	}
	envelopes, isArray, err := capspec.ParseEnvelopes(r.call.Owner, body)
	if err != nil {
		return err
	}
	explain, err := r.flag("explain")
	if err != nil {
		return err
	}
	if explain {
		return r.explain(envelopes, isArray)
	}
	decisions, err := r.Hub.Check(r.ctx, &r.call, envelopes)
	if err != nil {
		return aboutItems(err, isArray)
	}
	out := append(make([]byte, 0, 96*len(decisions)+2), '[')
	for i := range decisions {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendDecision(out, &decisions[i], envelopes[i].Operation)
	}
	if !isArray {
		return r.send(http.StatusOK, jsonType, out[1:])
	}
	return r.send(http.StatusOK, jsonType, append(out, ']'))
}

// appendDecision writes JSON without reflection, because this is the hub's hottest path.
func appendDecision(out []byte, d *capspec.Decision, op crudx.Set) []byte {
	out = append(out, `{"allowed":`...)
	out = strconv.AppendBool(out, d.Allowed)
	out = appendWord(out, `,"reason":`, string(d.Reason))
	if d.CapID != uuid.Nil {
		out = appendWord(out, `,"cap_id":`, d.CapID.String())
	}
	out = appendFields(out, `,"omit":`, d.Omit())
	out = appendFields(out, `,"locked":`, d.Locked(op))
	return append(out, '}')
}

// appendWord appends a member whose text needs no escapes.
func appendWord(out []byte, member, word string) []byte {
	out = append(out, member...)
	out = append(out, '"')
	out = append(out, word...)
	return append(out, '"')
}

func appendFields(out []byte, member string, fields []capspec.Field) []byte {
	if len(fields) == 0 {
		return out
	}
	list := jsondoc.List(fields, func(f capspec.Field) jsondoc.Value { return jsondoc.Quote(string(f)) })
	out = append(out, member...)
	return append(out, list...)
}
