package metrics

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Backlog is the pending deliveries of one kind.
type Backlog struct {
	Count int64
	// Oldest is when the event of the oldest happened, and zero if there is none.
	Oldest time.Time
}

var (
	pendingDesc = prometheus.NewDesc(namespace+"_deliveries_pending",
		"Pending deliveries, on all nodes.", []string{"kind"}, nil)
	oldestDesc = prometheus.NewDesc(namespace+"_deliveries_oldest_pending_seconds",
		"The age of the oldest pending delivery's event.", []string{"kind"}, nil)
)

// WatchBacklog reports the backlog of each kind, which is read at a scrape. If read
// returns nil, the figures are left out rather than shown as zero.
func (m *Metrics) WatchBacklog(read func() map[string]Backlog) {
	m.registry.MustRegister(&backlogCollector{read: read})
}

type backlogCollector struct {
	read func() map[string]Backlog

	mu        sync.Mutex
	last      map[string]Backlog
	goodUntil time.Time
}

func (c *backlogCollector) Describe(out chan<- *prometheus.Desc) {
	out <- pendingDesc
	out <- oldestDesc
}

func (c *backlogCollector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// Counting a large backlog is slow, so it gets a twentieth of the time at most.
	if began := time.Now(); began.After(c.goodUntil) {
		c.last = c.read()
		c.goodUntil = began.Add(20 * time.Since(began))
	}
	for kind, backlog := range c.last {
		var age time.Duration
		if backlog.Count > 0 {
			age = max(time.Since(backlog.Oldest), 0)
		}
		out <- prometheus.MustNewConstMetric(pendingDesc, prometheus.GaugeValue, float64(backlog.Count), kind)
		out <- prometheus.MustNewConstMetric(oldestDesc, prometheus.GaugeValue, age.Seconds(), kind)
	}
}
