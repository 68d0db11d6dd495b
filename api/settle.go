package api

import (
	"context"
	"net/http"
)

// settle holds back an answer until every node decides by the rules that it may tell of. A refusal
// can tell as much as a success: a 404 for a second DELETE says that the first is done.
func (r *request) settle(status int) {
	if !r.mustSettle || status >= http.StatusInternalServerError {
		return
	}
	r.mustSettle = false
	// A caller who has only closed its half of the connection still reads the answer. So the
	// wait does not end with the request's context, and then it cannot fail.
	_ = r.Hub.Settle(context.WithoutCancel(r.ctx), r.call.Owner)
}
