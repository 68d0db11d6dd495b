// Command bench measures caphub beside its peers and against its own targets.
//
//	go run .                                       every suite but pgo
//	go run . -quick                                the same with tiny settings, to see that they work
//	go run . -suites peers -chart c.svg            one suite, and its chart
//	go run . -suites peers -other ./caphub-old     with another build as one more contestant
//	go run . -suites growth -only audit            some lines of growth or neighbours
//	go run . -suites growth -hub ./caphub-old      another build in place of this tree's
//	go run . -suites pgo -profiles ../cmd/caphub   write default.pgo
//
// It builds the hub from the folder above, runs every server as a process of its
// own on loopback, and prints Markdown. Checks are sent by wrk, which must be installed.
// A wrong answer ends the run with an error; a missed target does not. The servers share
// the machine with the load, so only the ratios within one run carry over to other hardware.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"
)

// suite is one part of the report.
type suite struct {
	name     string
	run      func(context.Context, *lab) error
	needsWrk bool
}

var suites = []suite{
	{"peers", runPeers, true},
	{"grants", runGrants, false},
	{"embedded", runEmbedded, false},
	{"scale", runScale, true},
	{"growth", runGrowth, false},
	{"neighbours", runNeighbours, false},
	{"deliveries", runDeliveries, false},
	{"pgo", runPGO, true},
}

func main() {
	log.SetFlags(log.Ltime)
	o, err := parseOptions(os.Args[1:])
	if err == nil {
		err = run(o)
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		log.Fatal(err)
	}
}

func run(o options) (err error) {
	// A closed terminal or pipe must stop the servers too.
	ctx, stop := signal.NotifyContext(context.Background(),
		os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	l, err := openLab(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.close()) }()
	fmt.Printf("%s on %s/%s with %d cores, and PostgreSQL %s with fsync on. The hub is built %s. "+
		"A figure is the median of its rounds, with the lowest and the highest in brackets. "+
		"A ratio is of two medians.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), l.postgresVersion, l.binary.optimization())
	if o.quick {
		fmt.Println("\nThis is a quick run, at small sizes. Its figures mean little.")
	}
	// One suite's failure does not cost the others' figures.
	var failures []error
	for _, s := range o.suites {
		began := time.Now()
		if err := s.run(ctx, l); err != nil {
			log.Printf("%s failed", s.name)
			failures = append(failures, fmt.Errorf("%s: %w", s.name, err))
		}
		if ctx.Err() != nil {
			break
		}
		log.Printf("%s took %s", s.name, time.Since(began).Round(time.Second))
		debug.FreeOSMemory()
	}
	return errors.Join(failures...)
}
