package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/caphub/caphub/callbacks"
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// listener prints the notifications that it can verify.
type listener struct {
	app    *app
	hub    *client.Client // to fetch secrets from, if none is given
	secret string
	done   func() // stops the server

	mu        sync.Mutex
	remaining int // how many more to print; if it starts at 0, there is no end
}

func (a *app) listenCommand() *cobra.Command {
	l := &listener{app: a}
	var pull uuid.UUID
	cmd := command("listen [ADDRESS]", `Print and verify incoming webhooks, or pull notifications

ADDRESS is 127.0.0.1:9000 by default. Without --secret, each notification is
verified with its spec's secret, fetched from the hub. A hub reaches loopback
only with --allow-outbound 127.0.0.1/32.

With --pull, it opens no port. It fetches the notifications of a spec that was
granted with --pull, and acknowledges each once it is printed.`, func(ctx context.Context, args []string) (err error) {
		if pull != uuid.Nil {
			return l.pull(ctx, pull, args)
		}
		l.secret = cmp.Or(l.secret, os.Getenv("CAPHUB_SECRET"))
		if l.secret == "" {
			if l.hub, err = a.client(); err != nil {
				return err
			}
		}
		return l.run(ctx, cmp.Or(optional(args, 0), "127.0.0.1:9000"))
	})
	cmd.Flags().StringVar(&l.secret, "secret", "", "verify with this `secret`, also CAPHUB_SECRET")
	cmd.Flags().IntVar(&l.remaining, "count", 0, "stop after this `number` of notifications")
	cmd.Flags().Var(parsed(&pull, capspec.ParseID), "pull", "fetch the notifications of the spec with this `cap_id`")
	cmd.MarkFlagsMutuallyExclusive("pull", "secret")
	return cmd
}

func (l *listener) run(ctx context.Context, address string) error {
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	note("listening on http://%s", socket.Addr())
	ctx, l.done = context.WithCancel(ctx)
	server := &http.Server{Handler: l, ReadTimeout: 10 * time.Second}
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(socket) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return server.Shutdown(context.WithoutCancel(ctx))
	}
}

func (l *listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	n, err := l.verify(r)
	if err != nil {
		note("refused a request from %s: %s", r.RemoteAddr, printable(err.Error()))
		http.Error(w, "the signature could not be verified", http.StatusUnauthorized)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.print("verified", n); err != nil {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	w.WriteHeader(http.StatusNoContent)
	l.remaining--
	if l.remaining == 0 {
		l.done()
	}
}

func (l *listener) print(how string, n callbacks.Notification) error {
	actor := l.app.keyNamer()(cmp.Or(n.Data.Actor, "anyone"))
	return printResult(l.app, n, fmt.Sprintf("%s %s %s, version %s, by %s", how, n.Type, n.Data.Path, n.Data.Object.Get("version"), actor))
}

// verify reads a signed notification. Without --secret, it takes the cap_id from the
// body, which is not yet trusted, only to fetch that spec's secret.
func (l *listener) verify(r *http.Request) (n callbacks.Notification, err error) {
	secret := l.secret
	if secret == "" {
		body, err := io.ReadAll(io.LimitReader(r.Body, 1<<20))
		if err != nil || json.Unmarshal(body, &n) != nil {
			return n, errors.New("the body is not a notification")
		}
		if secret, err = l.hub.Secret(r.Context(), n.Data.CapID); err != nil {
			return n, fmt.Errorf("fetching its secret: %w", err)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
	return callbacks.Verify(r, secret)
}
