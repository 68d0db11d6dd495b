package api

import (
	"net/http"
	"strings"

	"github.com/caphub/caphub/internal/console"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

func toConsole(r *request) error {
	r.setHeader("Location", "/console/")
	return r.sendStatus(http.StatusPermanentRedirect)
}

func consoleFile(r *request) error {
	content, contentType, ok := console.File(strings.TrimPrefix(r.gin.Param("path"), "/"))
	if !ok {
		return problem.New(problem.NotFound, "the console has no such file: it is at /console/")
	}
	r.setHeader("Content-Security-Policy", console.Policy)
	r.setHeader("Cross-Origin-Opener-Policy", "same-origin")
	r.setHeader("Referrer-Policy", "no-referrer")
	return r.send(http.StatusOK, contentType, content)
}

func createHandoff(r *request) error {
	_, token, _ := strings.Cut(r.http.Header.Get("Authorization"), " ")
	code, err := r.Hub.CreateHandoff(r.ctx, &r.call, strings.TrimSpace(token))
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusCreated, struct {
		Code      string `json:"code"`
		ExpiresIn int    `json:"expires_in"`
	}{code, int(hub.HandoffLife.Seconds())})
}

func redeemHandoff(r *request) error {
	body, err := r.object("code")
	if err != nil {
		return err
	}
	var code string
	if err := jsondoc.Required(body, "code", &code, jsondoc.AnyText); err != nil {
		return err
	}
	token, err := r.Hub.RedeemHandoff(r.ctx, &r.call, code)
	if err != nil {
		return err
	}
	return sendJSON(r, http.StatusOK, map[string]string{"token": token})
}
