package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/problem"
)

// statuses gives each code its status. Any other code is the reason of a refusal, and a 403.
var statuses = map[problem.Code]int{
	problem.Malformed:           http.StatusBadRequest,
	problem.RepeatedMember:      http.StatusBadRequest,
	problem.Unauthenticated:     http.StatusUnauthorized,
	problem.InvalidToken:        http.StatusUnauthorized,
	problem.NotFound:            http.StatusNotFound,
	problem.UnknownOwner:        http.StatusNotFound,
	problem.MethodNotAllowed:    http.StatusMethodNotAllowed,
	problem.Timeout:             http.StatusRequestTimeout,
	problem.Conflict:            http.StatusConflict,
	problem.PreconditionFailed:  http.StatusPreconditionFailed,
	problem.TooLarge:            http.StatusRequestEntityTooLarge,
	problem.RangeNotSatisfiable: http.StatusRequestedRangeNotSatisfiable,
	problem.OriginNotAllowed:    http.StatusForbidden,
	problem.Invalid:             http.StatusUnprocessableEntity,
	problem.RateLimited:         http.StatusTooManyRequests,
	problem.Internal:            http.StatusInternalServerError,
	problem.UpstreamFailed:      http.StatusBadGateway,
	problem.Unavailable:         http.StatusServiceUnavailable,
	problem.Overloaded:          http.StatusServiceUnavailable,
	problem.UpstreamTimeout:     http.StatusGatewayTimeout,
	problem.LoopDetected:        http.StatusLoopDetected,
}

var errInternal = &problem.Error{Code: problem.Internal, Detail: "the hub has a fault: its log has the cause, under this response's X-Request-Id"}

// problemBody is RFC 9457's, with our members.
type problemBody struct {
	Title   string       `json:"title"`
	Status  int          `json:"status"`
	Code    problem.Code `json:"code"`
	Detail  string       `json:"detail"`
	Pointer string       `json:"pointer,omitzero"`
	// RequestAccess is where a refused caller can ask.
	RequestAccess string `json:"request_access,omitzero"`
	// Errors is for the clients of a container registry.
	Errors []registryErrorBody `json:"errors,omitzero"`
}

// classify is the one place where an error becomes what a caller is told.
func (r *request) classify(err error) problemBody {
	p, ok := errors.AsType[*problem.Error](err)
	switch {
	case ok:
	case errors.Is(err, identity.ErrInvalidToken):
		p = &problem.Error{Code: problem.InvalidToken, Detail: err.Error()}
	case errors.Is(err, identity.ErrThrottled):
		p = &problem.Error{Code: problem.RateLimited, Detail: err.Error()}
	case errors.Is(err, identity.ErrUnavailable):
		p = &problem.Error{Code: problem.Unavailable, Detail: err.Error()}
	default:
		p = r.outageOrFault(err)
	}
	status, ok := statuses[p.Code]
	if !ok {
		status = http.StatusForbidden
	}
	return problemBody{
		Title: http.StatusText(status), Status: status, Code: p.Code, Detail: p.Detail, Pointer: p.Pointer,
	}
}

// outageOrFault logs an error that is not the caller's, and returns what the caller is told of it.
func (r *request) outageOrFault(err error) *problem.Error {
	outage := hub.Outage(err)
	if outage == nil {
		r.Log.Error("a request failed", "request_id", r.id, "route", r.gin.FullPath(), "error", err)
		return errInternal
	}
	if r.ctx.Err() == nil {
		r.outageLog.Do(func() { r.Log.Warn("the database is unavailable", "request_id", r.id, "error", err) })
	}
	return outage
}

func (r *request) fail(err error) {
	body := r.classify(err)
	switch body.Status {
	case http.StatusUnauthorized:
		challenge := `Bearer realm="` + r.PublicURL + `"`
		// With this parameter, some clients of a registry show words of their own in place of the detail.
		if body.Code == problem.InvalidToken && !r.asRegistryError {
			challenge += `, error="invalid_token"`
		}
		r.gin.Writer.Header().Add("Www-Authenticate", challenge)
	case http.StatusForbidden:
		isBeyondAnyGrant := body.Code == problem.OriginNotAllowed || hub.IsOverLimit(err) || hub.IsForOwnersOnly(err) ||
			body.Code == problem.Code(capspec.ReasonOutsideTokenScope)
		if !isBeyondAnyGrant {
			body.RequestAccess = r.urlOf("requests")
		}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		r.setHeader("Retry-After", "1")
	}
	contentType := "application/problem+json"
	if r.asRegistryError {
		contentType = registryErrorType
		body.Errors = registryErrors(body.Status, body.Detail)
	}
	data, _ := json.Marshal(body, jsontext.AllowInvalidUTF8(true)) // strings and a number cannot fail
	// A node that is short of room does not spend any on a body that it has refused.
	discards := r.hasUnreadBody() && body.Status < http.StatusInternalServerError
	if discards {
		_ = http.NewResponseController(r.gin.Writer).EnableFullDuplex() // It lets the body be read after the answer.
		r.setHeader("Content-Length", strconv.Itoa(len(data)))
		r.setHeader("Connection", "close") // The body may not be read to its end.
	}
	_ = r.send(body.Status, contentType, data)
	if discards {
		r.discardBody()
	}
}

// malformed blames an error of parsing on a part of the request other than its body.
func malformed(part string, err error) error {
	if err == nil {
		return nil
	}
	return problem.New(problem.Malformed, "%s cannot be read: %v", part, err)
}
