// Package api is the hub's HTTP interface: a request in, one call to the hub, a
// response out. It holds no SQL and no rules.
//
// The routes are the promise, and schemas/openapi.yaml describes them. [New] is
// for this module's own wiring, as its arguments show.
package api

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/time/rate"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/identity"
	"github.com/caphub/caphub/internal/keys"
)

// Config holds what the routes work with.
type Config struct {
	Hub      *hub.Hub
	Verifier *identity.Verifier
	// PublicURL has no trailing slash. It and DID are the hub's own.
	PublicURL string
	DID       capspec.DID
	// Key is not read: the hub's keys come from its database, where they can be rotated.
	Key keys.Public
	Log *slog.Logger

	// AuthZENStrict follows OpenID's certification where that differs from the default.
	AuthZENStrict bool
	// Clients may be nil. It is a pointer so that a Config stays comparable.
	Clients *Clients
}

// Clients says who may reach the hub through a browser or a proxy.
type Clients struct {
	// CORSOrigins are the origins whose pages may call the hub, as browsers write them, or "*".
	CORSOrigins []string
	// TrustedProxies are those whose X-Forwarded-For is believed.
	TrustedProxies []netip.Prefix
}

type server struct {
	Config
	memory    memory
	inFlight  inFlight
	engine    *gin.Engine
	outageLog rate.Sometimes // an outage fails every request alike
}

// releaseMode silences gin, whose mode is one setting for the whole process.
var releaseMode = sync.OnceFunc(func() { gin.SetMode(gin.ReleaseMode) })

// New returns the handler of all routes.
func New(config Config) http.Handler {
	releaseMode()
	config.Clients = cmp.Or(config.Clients, &Clients{})
	s := &server{
		Config: config,
		memory: newMemory(),
		engine: gin.New(),
	}
	// Paths are matched as they were sent, and decoded here, once.
	s.engine.UseRawPath = true
	s.engine.UnescapePathValues = false
	s.engine.RedirectTrailingSlash = false
	s.engine.HandleMethodNotAllowed = true
	s.outageLog.Interval = time.Second
	s.routes()
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.URL.RawPath = withSlashesDecoded(cmp.Or(r.URL.RawPath, r.URL.EscapedPath()))
	s.engine.ServeHTTP(w, r)
}
