// Package metrics is what a node tells Prometheus. No label holds a DID or a path,
// so the series are few and give nothing away.
package metrics

import (
	"maps"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/caphub/caphub/capspec"
)

const namespace = "caphub"

// Metrics holds one node's metrics. It is safe for concurrent use.
type Metrics struct {
	registry *prometheus.Registry
	factory  promauto.Factory

	requests   series[route, prometheus.Observer]
	decisions  series[capspec.Reason, prometheus.Counter]
	deliveries *prometheus.HistogramVec
	postponed  prometheus.Counter
}

type route struct {
	method, pattern string
	status          int
}

// series finds a labelled series without the allocations and the lock of the library's own lookup.
type series[K comparable, V any] struct {
	create func(K) V
	// known is never written to. It is replaced by a copy, under mu.
	known atomic.Pointer[map[K]V]
	mu    sync.Mutex
}

func (s *series[K, V]) get(key K) V {
	if known := s.known.Load(); known != nil {
		if found, ok := (*known)[key]; ok {
			return found
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	next := map[K]V{key: s.create(key)}
	if known := s.known.Load(); known != nil {
		maps.Copy(next, *known)
	}
	s.known.Store(&next)
	return next[key]
}

// New returns metrics with a registry of their own.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.factory = promauto.With(m.registry)
	m.registry.MustRegister(collectors.NewGoCollector())
	m.registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	histogram := func(name, help string, labels ...string) *prometheus.HistogramVec {
		return m.factory.NewHistogramVec(prometheus.HistogramOpts{
			Namespace: namespace, Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.00025, 4, 9),
		}, labels)
	}
	requests := histogram("request_duration_seconds", "HTTP requests, by route and status.",
		"method", "route", "status")
	m.requests.create = func(r route) prometheus.Observer {
		return requests.WithLabelValues(r.method, r.pattern, strconv.Itoa(r.status))
	}
	decisions := m.factory.NewCounterVec(prometheus.CounterOpts{
		Namespace: namespace, Name: "decisions_total", Help: "Decisions, by reason.",
	}, []string{"reason"})
	m.decisions.create = func(reason capspec.Reason) prometheus.Counter {
		return decisions.WithLabelValues(string(reason))
	}
	m.deliveries = histogram("delivery_attempt_duration_seconds",
		"Attempts to deliver a callback, by the status that they left it in.", "status")
	m.postponed = m.factory.NewCounter(prometheus.CounterOpts{
		Namespace: namespace, Name: "deliveries_postponed_total",
		Help: "New deliveries whose endpoint was paused or had its share of the workers.",
	})
	return m
}

// Request counts an HTTP request. One that matched no route has no pattern.
func (m *Metrics) Request(method, pattern string, status int, took time.Duration) {
	if pattern == "" {
		method = "" // anyone can make up methods, and each would be a new series
	}
	m.requests.get(route{method, pattern, status}).Observe(took.Seconds())
}

// Decision counts a decision.
func (m *Metrics) Decision(reason capspec.Reason) { m.decisions.get(reason).Inc() }

// Attempt counts an attempt to deliver a callback.
func (m *Metrics) Attempt(status string, took time.Duration) {
	m.deliveries.WithLabelValues(status).Observe(took.Seconds())
}

// Postponed counts endpoints that got new deliveries, and could not take them at once.
func (m *Metrics) Postponed(n int) { m.postponed.Add(float64(n)) }

// Gauge reports a level that is read at each scrape.
func (m *Metrics) Gauge(name, help string, read func() int) {
	opts := prometheus.GaugeOpts{Namespace: namespace, Name: name, Help: help}
	m.factory.NewGaugeFunc(opts, func() float64 { return float64(read()) })
}

// Counter reports a count that is read at each scrape.
func (m *Metrics) Counter(name, help string, read func() int64) {
	opts := prometheus.CounterOpts{Namespace: namespace, Name: name, Help: help}
	m.factory.NewCounterFunc(opts, func() float64 { return float64(read()) })
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}
