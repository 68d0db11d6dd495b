package node

import (
	"context"
	"net/http"
	"net/http/pprof"
)

// watch adds the figures that are read from the node's parts.
func (n *Node) watch() {
	m, cache := n.hub.Metrics, n.hub.Rules
	m.Gauge("rules_owners", "Owners whose rules are in memory.", func() int { return cache.Stats().Owners })
	m.Gauge("rules_bytes", "The estimated size of the rules in memory.", func() int { return cache.Stats().Bytes })
	m.Counter("rules_whole_loads_total", "Loads of all of an owner's rules.", func() int64 { return cache.Stats().WholeLoads })
	m.Counter("rules_part_loads_total", "Loads of only the changes.", func() int64 { return cache.Stats().PartLoads })
	m.Counter("audit_dropped_total", "Decisions that the audit trail had no room for.", n.hub.Recorder.Dropped)
}

func (n *Node) serveMetrics(ctx context.Context) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", n.hub.Metrics.Handler())
	// Not the command line, which may hold the database's password.
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return serve(ctx, n.config.Metrics, mux, n.config.Log)
}
