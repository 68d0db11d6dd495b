package api

import "net/http"

// On both routes, GET reads the secret and POST rotates it.

func specSecret(r *request) error {
	id, err := r.pathID()
	if err != nil {
		return err
	}
	return r.sendSecret(r.Hub.SpecSecret(r.ctx, &r.call, id, r.http.Method == post))
}

func extensionSecret(r *request) error {
	path, err := r.pathAfter(1)
	if err != nil {
		return err
	}
	return r.sendSecret(r.Hub.ExtensionSecret(r.ctx, &r.call, path, r.http.Method == post))
}

func (r *request) sendSecret(secret string, err error) error {
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, struct {
		Secret string `json:"secret"`
	}{secret})
}
