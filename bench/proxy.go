package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"
)

// proxy is a way to PostgreSQL that adds a delay to each round trip. It holds what a client sends for
// all of that time, and passes answers on at once. Like PostgreSQL here, it listens on a Unix socket.
type proxy struct {
	net.Listener
	// dir is the folder of its socket, and target the server's socket.
	dir, target string
	delay       time.Duration
}

func (l *lab) startProxy(delay time.Duration) (*proxy, error) {
	u, err := url.Parse(l.postgres.URL())
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.dir, "")
	if err != nil {
		return nil, err
	}
	socket := filepath.Join(u.Query().Get("host"), ".s.PGSQL."+u.Query().Get("port"))
	return newProxy(dir, socket, delay)
}

// newProxy listens in dir, under the name that the target has in its own folder.
func newProxy(dir, target string, delay time.Duration) (*proxy, error) {
	listener, err := net.Listen("unix", filepath.Join(dir, filepath.Base(target)))
	if err != nil {
		return nil, fmt.Errorf("starting a proxy: %w", err)
	}
	p := &proxy{Listener: listener, dir: dir, target: target, delay: delay}
	go p.serve()
	return p, nil
}

func (p *proxy) serve() {
	for {
		client, err := p.Accept()
		if err != nil {
			return
		}
		go func() {
			if err := p.relay(client); err != nil {
				log.Print("proxy: ", err)
			}
		}()
	}
}

// relay serves one connection until either side ends it. What is sent while an earlier write is held
// waits longer, but a client of PostgreSQL sends a query or a pipeline in one write.
func (p *proxy) relay(client net.Conn) error {
	defer client.Close()
	server, err := net.Dial("unix", p.target)
	if err != nil {
		return err
	}
	defer server.Close()
	timer, err := newFineTimer()
	if err != nil {
		return err
	}
	defer timer.close()
	go func() {
		// Hiding the types keeps io.Copy from splicing, which takes more system calls for small messages.
		_, _ = io.Copy(struct{ io.Writer }{client}, struct{ io.Reader }{server})
		client.Close()
	}()
	for buffer := make([]byte, 256<<10); ; {
		n, err := client.Read(buffer)
		if err != nil {
			return nil // Servers are killed, so any end of a connection is a usual one.
		}
		if p.delay > 0 {
			if err := timer.sleep(p.delay); err != nil {
				return err
			}
		}
		if _, err := server.Write(buffer[:n]); err != nil {
			return nil // The database was dropped.
		}
	}
}

// through returns the database's URL by way of a proxy, or with nil the direct one.
func (db database) through(p *proxy) (string, error) {
	if p == nil {
		return string(db), nil
	}
	u, err := url.Parse(string(db))
	if err != nil {
		return "", err
	}
	query := u.Query()
	query.Set("host", p.dir)
	u.RawQuery = query.Encode()
	return u.String(), nil
}

// roundTrips returns the times of empty queries, in ms.
func (db database) roundTrips(ctx context.Context, via *proxy) (times samples, err error) {
	url, err := db.through(via)
	if err != nil {
		return nil, err
	}
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	for range 500 {
		began := time.Now()
		if err := conn.Ping(ctx); err != nil {
			return nil, err
		}
		times.add(milliseconds(time.Since(began)))
	}
	return times, nil
}
