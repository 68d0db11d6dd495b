package api

import "net/http"

func health(r *request) error { return r.send(http.StatusOK, "text/plain", []byte("ok\n")) }

func ready(r *request) error {
	if err := r.Hub.ReadyToRevoke(r.ctx); err != nil {
		return err
	}
	return health(r)
}
