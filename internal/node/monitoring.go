package node

import (
	"context"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/caphub/caphub/internal/metrics"
)

// registerMetrics adds the figures that are read from the node's parts.
func (n *Node) registerMetrics() {
	m, cache := n.hub.Metrics, n.hub.Rules
	m.Gauge("rules_owners", "Owners whose rules are in memory.", func() int { return cache.Stats().Owners })
	m.Gauge("rules_bytes", "The estimated size of the rules in memory.", func() int { return cache.Stats().Bytes })
	m.Counter("rules_whole_loads_total", "Loads of all of an owner's rules.",
		func() int64 { return cache.Stats().WholeLoads })
	m.Counter("rules_part_loads_total", "Loads of only the changes.",
		func() int64 { return cache.Stats().PartLoads })
	m.Counter("audit_dropped_total", "Decisions that the audit trail had no room for.", n.hub.Recorder.Dropped)
	m.Counter("audit_skipped_total", "Decisions that were left out of the audit trail because their owner had no data.",
		n.hub.Recorder.Skipped)
	m.WatchBacklog(n.backlog)
}

// backlogTimeout is within the ten seconds that Prometheus gives a scrape by default.
const backlogTimeout = 5 * time.Second

func (n *Node) backlog() map[string]metrics.Backlog {
	ctx, cancel := context.WithTimeout(context.Background(), backlogTimeout)
	defer cancel()
	found, err := n.hub.Store.Backlogs(ctx)
	if err != nil {
		n.config.Log.Warn("cannot count the pending deliveries", "error", err)
		return nil
	}
	byKind := map[string]metrics.Backlog{"webhook": {}, "pull": {}}
	for _, backlog := range found {
		kind := "webhook"
		if backlog.Pull {
			kind = "pull"
		}
		byKind[kind] = metrics.Backlog{Count: backlog.Count, Oldest: backlog.Oldest}
	}
	return byKind
}

func (n *Node) serveMetrics(ctx context.Context) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", n.hub.Metrics.Handler())
	// /debug/pprof/cmdline is left out, since the command line may hold the database's password.
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return serve(ctx, n.config.Metrics, mux, n.config.Log)
}
