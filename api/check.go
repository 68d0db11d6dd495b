package api

import (
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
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
	if explain, err := r.flag("explain"); err != nil {
		return err
	} else if explain {
		return r.explain(envelopes, isArray)
	}
	decisions, err := r.Hub.Check(r.ctx, &r.call, envelopes)
	if err != nil {
		return err
	}
	out := append(make([]byte, 0, 96*len(decisions)+2), '[')
	for i := range decisions {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendDecision(out, &decisions[i])
	}
	if !isArray {
		return r.send(http.StatusOK, jsonType, out[1:])
	}
	return r.send(http.StatusOK, jsonType, append(out, ']'))
}

// appendDecision is by hand because this is the hub's hottest path.
func appendDecision(out []byte, d *capspec.Decision) []byte {
	out = strconv.AppendBool(append(out, `{"allowed":`...), d.Allowed)
	out = append(append(append(out, `,"reason":"`...), d.Reason...), '"')
	if d.CapID != uuid.Nil {
		out = append(append(append(out, `,"cap_id":"`...), d.CapID.String()...), '"')
	}
	if omit := d.Omit(); len(omit) > 0 {
		out = append(append(out, `,"omit":`...), jsondoc.List(omit, func(f capspec.Field) jsondoc.Value { return jsondoc.Quote(string(f)) })...)
	}
	return append(out, '}')
}
