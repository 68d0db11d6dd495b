package api

import (
	"net/http"
	"time"

	"github.com/caphub/caphub/internal/jsondoc"
)

func erase(r *request) error {
	body, err := r.object("confirm")
	if err != nil {
		return err
	}
	var confirm string
	if err := jsondoc.Optional(body, "confirm", &confirm, jsondoc.AnyText); err != nil {
		return err
	}
	// A large tree takes longer than other answers may. This fails only on a broken connection.
	_ = http.NewResponseController(r.gin.Writer).SetWriteDeadline(time.Time{})
	if err := r.Hub.Erase(r.ctx, &r.call, confirm); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}
