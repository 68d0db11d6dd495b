// Command bench measures caphub beside its peers and against its own targets.
//
//	go run .                              every suite
//	go run . -suites peers -chart c.svg   one suite, and its chart
//
// It builds the hub from the folder above, runs every server as a process of its
// own on loopback, and prints Markdown. A wrong answer ends the run with an error;
// a missed target does not. The servers share the machine with the load, so only
// the ratios within one run carry over to other hardware.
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
	"slices"
	"strings"
	"syscall"
	"time"
)

var suites = map[string]func(context.Context, *lab) error{
	"peers": runPeers, "embedded": runEmbedded, "scale": runScale, "deliveries": runDeliveries,
}

type options struct {
	// short is for steady loads. long is for those whose costs come in waves,
	// such as collecting a large heap or waking a backlog.
	short, long     schedule
	chart, profiles string
}

func main() {
	log.SetFlags(log.Ltime)
	var o options
	names := flag.String("suites", "peers,embedded,scale,deliveries", "the `suites` to run")
	flag.IntVar(&o.short.rounds, "rounds", 5, "the `number` of rounds")
	flag.DurationVar(&o.short.length, "length", 1500*time.Millisecond, "how long each load lasts in a round")
	flag.IntVar(&o.long.rounds, "long-rounds", 3, "like -rounds, for deliveries and for 100,000 specs and more on a server")
	flag.DurationVar(&o.long.length, "long-length", 8*time.Second, "like -length, for the long rounds")
	flag.StringVar(&o.chart, "chart", "", "write the chart of the peers suite to this SVG `file`")
	flag.StringVar(&o.profiles, "profiles", "", "save the hub's CPU profiles of checks and of deliveries in this `folder`")
	flag.Parse()
	if err := run(o, strings.Split(*names, ",")); err != nil {
		log.Fatal(err)
	}
}

func run(o options, names []string) (err error) {
	for _, name := range names {
		if suites[name] == nil {
			return fmt.Errorf("there is no suite %q: choose from peers, embedded, scale and deliveries", name)
		}
	}
	switch {
	case flag.NArg() > 0:
		return errors.New("bench takes only flags: name suites with -suites")
	case min(o.short.rounds, o.long.rounds) < 1 || min(o.short.length, o.long.length) <= 0:
		return errors.New("rounds and lengths must be above zero")
	case o.chart != "" && !slices.Contains(names, "peers"):
		return errors.New("-chart draws the peers suite: add it to -suites")
	}
	// A closed terminal or pipe must stop the servers too.
	ctx, stop := signal.NotifyContext(context.Background(),
		os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	l, err := openLab(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.close()) }()
	fmt.Printf("%s on %s/%s with %d cores, and PostgreSQL %s with fsync on. A figure is the median of its rounds, with the lowest and the highest in brackets. A ratio is of two medians.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), l.postgresVersion)
	for _, name := range names {
		began := time.Now()
		if err := suites[name](ctx, l); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		log.Printf("%s took %s", name, time.Since(began).Round(time.Second))
		debug.FreeOSMemory()
	}
	return nil
}
