package node

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/caphub/caphub/api"
	"github.com/caphub/caphub/internal/identity"
)

func (n *Node) newHandler(verifier *identity.Verifier) http.Handler {
	return api.New(api.Config{
		Hub: n.hub, Verifier: verifier, Log: n.config.Log, PublicURL: n.PublicURL, DID: n.DID,
		AuthZENStrict: n.config.AuthZENStrict,
		Clients:       &api.Clients{CORSOrigins: n.config.CORSOrigins, TrustedProxies: n.config.TrustedProxies},
	})
}

// drainTimeout is how long a stop waits for the requests in flight.
const drainTimeout = 15 * time.Second

// serve answers requests until ctx ends, and then waits up to drainTimeout for those in flight.
func serve(ctx context.Context, listener net.Listener, handler http.Handler, log *slog.Logger) error {
	// The read and write time-outs are for short bodies. The routes move them while a longer one makes progress.
	server := &http.Server{
		ConnState:         limitUnsent,
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      3 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		return server.Close()
	}
	return nil
}
