package capspec

import (
	"cmp"
	"time"

	"github.com/caphub/caphub/crudx"
)

// Request returns what a check of the envelope asks when caller sends it at the
// given time. Its subject takes the caller's place, if it has one. A create is
// about the object that it would store, but below ".hub", where there are none.
func (e *Envelope) Request(caller Caller, now time.Time) Request {
	req := Request{
		Caller: caller, Capability: e.Capability, Operation: e.Operation, Path: e.Path,
		Action: cmp.Or(e.Action, e.Operation.Name()), Arguments: e.Arguments, Now: now,
	}
	if e.Subject != nil {
		req.Caller = *e.Subject
	}
	if e.Operation == crudx.Create && !e.Path.IsAdministrative() {
		req.Object = e.created(req.Caller, now)
	} else if e.Object != nil {
		req.Object = &Object{Control: *e.Object}
	}
	return req
}

// created returns the object that a create would store. The envelope's "object" may
// say anything about it but who wrote it, so the writer is set last.
func (e *Envelope) created(writer Caller, now time.Time) *Object {
	at := Text(formatTime(now))
	known := map[string]Value{"version": Int(1), "created_at": at, "updated_at": at}
	if len(e.Data) > 0 {
		known["content_type"] = Text("application/json")
		known["size"] = Int(int64(len(e.Data)))
	}
	control := NewValues(known)
	if e.Object != nil {
		control = control.Merge(*e.Object)
	}
	var name Value
	if writer.Name() != "" {
		name = Text(writer.Name())
	}
	control = control.With("author", name).With("updated_by", name)
	return &Object{Control: control, Opaque: len(e.Data) > 0 && e.Data[0] != '{'}
}
