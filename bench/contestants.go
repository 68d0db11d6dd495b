package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	batchSize = 100
	// usualLease is the hub's default with its private database.
	usualLease = "--lease=10ms"
	// databaseDelay is added to each round trip of the far contestants.
	databaseDelay = time.Millisecond
)

// contestant is one server with its load, and its speed at [busy] connections and at one.
type contestant struct {
	name string
	load *load
	// isHub tells the chart that this is the build under test.
	isHub     bool
	many, one speed
}

// field is all contestants. They have the same rules, and are asked the same questions.
type field struct {
	echo, leased, unleased, opa, openFGA, batches *contestant
	// other is another build of the hub, or nil.
	other *contestant
	// The far ones reach their database through the slow proxy, and proxied through the instant one.
	farLeased, farUnleased, farOpenFGA, proxied *contestant
	slow, instant                               *proxy

	stops []func()
}

func (f *field) near() []*contestant {
	all := []*contestant{f.echo, f.leased, f.unleased, f.other, f.opa, f.openFGA}
	return slices.DeleteFunc(all, func(c *contestant) bool { return c == nil })
}

func (f *field) far() []*contestant { return []*contestant{f.farLeased, f.farUnleased, f.farOpenFGA} }

func (f *field) all() []*contestant {
	return slices.Concat(f.near(), []*contestant{f.batches}, f.far(), []*contestant{f.proxied})
}

// open starts the servers. Those that it has started are left to [field.close], also after an error.
func (f *field) open(ctx context.Context, l *lab, p population, questions []question) (err error) {
	if f.slow, err = l.startProxy(databaseDelay); err != nil {
		return err
	}
	f.stops = append(f.stops, func() { f.slow.Close() })
	if f.instant, err = l.startProxy(0); err != nil {
		return err
	}
	f.stops = append(f.stops, func() { f.instant.Close() })

	// enter keeps the first error, after which it starts nothing.
	enter := func(name string, start func() (*load, func(), error)) *contestant {
		if err != nil {
			return nil
		}
		log.Print("starting ", name)
		load, stop, startErr := start()
		if startErr != nil {
			err = fmt.Errorf("starting %s: %w", name, startErr)
			return nil
		}
		f.stops = append(f.stops, stop)
		return &contestant{name: name, load: load}
	}
	caphub := func(name string, setup hubSetup, batch int) *contestant {
		return enter(name, func() (*load, func(), error) {
			h, err := l.startPopulatedHub(ctx, setup, p)
			if err != nil {
				return nil, nil, err
			}
			return h.checks(questions, batch), h.close, nil
		})
	}
	openFGA := func(name string, via *proxy) *contestant {
		return enter(name, func() (*load, func(), error) { return l.startOpenFGA(ctx, via, p, questions) })
	}

	const far = ", database 1 ms away"
	leased, unleased := []string{usualLease}, []string{"--lease=0"}
	f.leased = caphub("caphub, 10 ms lease", hubSetup{flags: leased}, 1)
	f.unleased = caphub("caphub, no lease", hubSetup{flags: unleased}, 1)
	f.batches = caphub(fmt.Sprint("caphub, 10 ms lease, batches of ", batchSize), hubSetup{flags: leased}, batchSize)
	f.farLeased = caphub("caphub, 10 ms lease"+far, hubSetup{flags: leased, via: f.slow}, 1)
	f.farUnleased = caphub("caphub, no lease"+far, hubSetup{flags: unleased, via: f.slow}, 1)
	f.proxied = caphub("caphub, no lease, proxy without delay", hubSetup{flags: unleased, via: f.instant}, 1)
	if l.other != nil {
		f.other = caphub(filepath.Base(l.other.file), hubSetup{binary: l.other}, 1)
	}
	f.echo = enter("gin, echo only", func() (*load, func(), error) { return l.startEcho(ctx, f.leased.load) })
	f.opa = enter("OPA "+opaVersion, func() (*load, func(), error) { return l.startOPA(ctx, p, questions) })
	f.openFGA = openFGA("OpenFGA "+openFGAVersion, nil)
	f.farOpenFGA = openFGA("OpenFGA"+far, f.slow)
	if err != nil {
		return err
	}
	for _, c := range []*contestant{f.leased, f.unleased, f.farLeased, f.farUnleased} {
		c.isHub = true
	}
	return nil
}

func (f *field) close() {
	for _, stop := range slices.Backward(f.stops) {
		stop()
	}
}

// startEcho returns a load of the very bytes that caphub is sent. If a profile guided the
// hub's build, the same one guides the echo handler's, since most of it is about HTTP.
func (l *lab) startEcho(ctx context.Context, caphub *load) (_ *load, stop func(), err error) {
	profile := "off"
	if l.binary.profile != "" {
		profile = l.binary.profile
		if _, err := os.Stat(profile); err != nil {
			return nil, nil, fmt.Errorf("finding the profile that the hub was built with: %w", err)
		}
	}
	if err := l.install(ctx, ".", "./echo", "-pgo="+profile); err != nil {
		return nil, nil, err
	}
	address, err := freeAddress()
	if err != nil {
		return nil, nil, err
	}
	server, err := start(ctx, l.command(ctx, l.installed("echo"), address), "http://"+address+"/readyz")
	if err != nil {
		return nil, nil, err
	}
	return &load{address: address, exchanges: each(caphub.exchanges, func(e exchange) exchange {
		body := e.body()
		return exchange{e.request, func(answer []byte) bool { return bytes.Equal(answer, body) }}
	})}, server.stop, nil
}
