package modeltest

import (
	"fmt"
	"net/url"
)

// form is how a request is sent.
type form string

const (
	byMethod    form = "method"    // GET, PUT, PATCH or DELETE
	byCondition form = "condition" // a PUT with If-Match or If-None-Match, which is only an update or only a create
	byEnvelope  form = "envelope"
)

// envelope is the body of a check, or of a request that is carried out.
type envelope struct {
	Subject    *subject  `json:"subject,omitempty"`
	Operation  operation `json:"operation"`
	Path       string    `json:"path"`
	Capability string    `json:"capability,omitempty"`
	Data       any       `json:"data,omitzero"`
	Object     keys      `json:"object,omitempty"`
	Ward       any       `json:"ward,omitzero"` // the only argument in use
}

func (q request) envelope() envelope {
	return envelope{Operation: q.op, Path: q.path, Capability: q.capability, Data: q.data, Object: q.keys, Ward: q.arguments["ward"]}
}

// message is an HTTP request below an owner.
type message struct {
	method, path, body string
	headers            []string
}

func (q request) message(f form) message {
	if f == byEnvelope {
		return message{method: "POST", body: encode(q.envelope())}
	}
	m := message{method: map[operation]string{create: "PUT", read: "GET", update: "PUT", remove: "DELETE"}[q.op], path: q.path}
	if q.patch {
		m.method = "PATCH"
	}
	if len(q.arguments) > 0 {
		m.path += "?" + url.Values{"ward": {fmt.Sprint(q.arguments["ward"])}}.Encode()
	}
	if q.data != nil {
		m.body = encode(q.data)
		m.headers = append(m.headers, "Content-Type: application/json")
	}
	if q.capability != "" {
		m.headers = append(m.headers, "Capability: "+q.capability)
	}
	if q.keys != nil {
		m.headers = append(m.headers, "Hub-Object: "+encode(q.keys))
	}
	if f == byCondition {
		m.headers = append(m.headers, map[operation]string{create: "If-None-Match: *", update: "If-Match: *"}[q.op])
	}
	return m
}

func (q request) String() string {
	return fmt.Sprintf("%s: %s", q.caller.name, encode(q.envelope()))
}

func findQuery(folder string, wanted keys) string {
	return "find?" + url.Values{"path": {folder}, "where": {encode(wanted)}}.Encode()
}
