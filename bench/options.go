package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
)

type options struct {
	suites []suite
	// short is for steady loads. long is for those whose costs come in waves,
	// such as collecting a large heap or waking a backlog.
	short, long schedule
	quick       bool
	// only picks lines of the growth and neighbours suites.
	only               regexp.Regexp
	hubFile, otherFile string
	chart, profiles    string
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	names := flags.String("suites", "peers,grants,embedded,scale,growth,neighbours,deliveries",
		"the `suites` to run; pgo is one more, which saves default.pgo in the folder of -profiles")
	flags.IntVar(&o.short.rounds, "rounds", 5, "the `number` of rounds")
	flags.DurationVar(&o.short.length, "length", time.Second, "how long each load lasts in a round, in whole seconds")
	flags.IntVar(&o.long.rounds, "long-rounds", 3, "like -rounds, for deliveries and the largest rows of scale")
	flags.DurationVar(&o.long.length, "long-length", 6*time.Second, "like -length, for those and for neighbours")
	flags.BoolVar(&o.quick, "quick", false, "use small sizes, and one round of one second unless a flag says otherwise")
	flags.TextVar(&o.only, "only", regexp.MustCompile(""), "a `regexp` that picks parts of growth and neighbours")
	flags.StringVar(&o.hubFile, "hub", "", "measure this caphub `binary` in place of building one")
	flags.StringVar(&o.otherFile, "other", "", "enter this caphub `binary`, with no lease, in the peers suite too")
	flags.StringVar(&o.chart, "chart", "", "write the chart of the peers suite to this SVG `file`")
	flags.StringVar(&o.profiles, "profiles", "", "save the hub's CPU profiles in this `folder`")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.quick {
		o.short, o.long = schedule{1, time.Second}, schedule{1, time.Second}
		_ = flags.Parse(args) // Flags that were given go before those. They have parsed once already.
	}
	if flags.NArg() > 0 {
		return o, errors.New("bench takes only flags: name suites with -suites")
	}
	for name := range strings.SplitSeq(*names, ",") {
		at := slices.IndexFunc(suites, func(s suite) bool { return s.name == name })
		if at < 0 {
			known := strings.Join(each(suites, func(s suite) string { return s.name }), ", ")
			return o, fmt.Errorf("there is no suite %q: choose from %s", name, known)
		}
		o.suites = append(o.suites, suites[at])
	}
	return o, o.check()
}

func (o *options) check() error {
	switch {
	case min(o.short.rounds, o.long.rounds) < 1 || min(o.short.length, o.long.length) <= 0:
		return errors.New("rounds and lengths must be above zero")
	case o.short.length%time.Second != 0 || o.long.length%time.Second != 0:
		return errors.New("lengths must be whole seconds, since wrk takes no others")
	case o.chart != "" && !o.runs("peers"):
		return errors.New("-chart draws the peers suite: add it to -suites")
	case o.otherFile != "" && !o.runs("peers"):
		return errors.New("-other is for the peers suite: to run another suite on that binary, use -hub")
	case o.profiles == "" && o.runs("pgo"):
		return errors.New("the pgo suite needs a folder for default.pgo: give it with -profiles")
	case o.profiles == "":
		return nil
	}
	if info, err := os.Stat(o.profiles); err != nil || !info.IsDir() {
		return fmt.Errorf("-profiles needs a folder, and %s is none", o.profiles)
	}
	return nil
}

func (o *options) runs(name string) bool {
	return slices.ContainsFunc(o.suites, func(s suite) bool { return s.name == name })
}

// size returns the full size, or for a quick run a tenth of it, but no more than 5,000.
func (o *options) size(full int) int {
	if o.quick {
		return min(full/10, 5000)
	}
	return full
}

// matching returns the parts of a suite that -only picks.
func matching[Part any](only *regexp.Regexp, parts []Part, name func(Part) string) ([]Part, error) {
	picked := slices.DeleteFunc(slices.Clone(parts), func(p Part) bool { return !only.MatchString(name(p)) })
	if len(picked) == 0 {
		return nil, fmt.Errorf("-only %q matches none of %q", only, each(parts, name))
	}
	return picked, nil
}
