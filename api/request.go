package api

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"runtime/debug"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/budget"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/urlpath"
)

const requestIDHeader = "X-Request-Id"

// request is one HTTP request on its way through a route.
type request struct {
	*server
	http  *http.Request
	gin   *gin.Context
	ctx   context.Context
	id    string
	query map[string]string
	call  hub.Call
	// bodyLease covers the body as it arrives. What is made of it is in call.Memory.
	bodyLease budget.Lease
	// partyCount is the count of requests in flight that this one is in, or nil.
	partyCount *atomic.Int64
	// precheck, if the route sets one, may refuse a large body of at least the given size.
	precheck func(size int64) error
	// hasGrant says that the caller is known to be no stranger: see [request.admitLargeBody].
	hasGrant bool
	// writes says that the route changes something.
	writes bool
	// mustSettle says that the answer may tell of a change of rules: see [request.settle].
	mustSettle bool
	// bodyStarted says that the route has begun to read the body.
	bodyStarted bool
	// asRegistryError has a problem also say what the clients of a container registry read.
	asRegistryError bool
}

func (s *server) handle(serve func(*request) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		began := time.Now()
		r := &request{server: s, http: headAsGet(c.Request), gin: c, ctx: c.Request.Context()}
		r.id = requestID(c.Request)
		r.leaseMemory()
		r.setHeader(requestIDHeader, r.id)
		r.echoRequestID()
		r.asRegistryError = c.Request.URL.Path == registryTokenPath
		r.admitOrigin()
		defer r.finish(began)
		if err := serve(r); err != nil {
			r.fail(err)
		}
	}
}

// headAsGet lets routes treat a HEAD as a GET. net/http still knows, and leaves the body out.
func headAsGet(r *http.Request) *http.Request {
	if r.Method != http.MethodHead {
		return r
	}
	asGet := *r
	asGet.Method = http.MethodGet
	return &asGet
}

func (r *request) finish(began time.Time) {
	if cause := recover(); cause != nil {
		r.Log.Error("a request panicked", "request_id", r.id,
			"panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		r.fail(errInternal)
	}
	r.releaseMemory()
	// The route stands for the URL, whose query may hold users' secrets.
	route := r.gin.FullPath()
	status := r.gin.Writer.Status()
	took := time.Since(began)
	r.Hub.Metrics.Request(r.gin.Request.Method, route, status, took)
	if r.Log.Enabled(r.ctx, slog.LevelDebug) {
		r.Log.Debug("request", "request_id", r.id, "method", r.gin.Request.Method, "route", route, "status", status,
			"owner", r.call.Owner, "caller", r.call.Caller.Name(), "duration", took)
	}
}

// requestID returns the caller's own id for the request, or a new one.
func requestID(r *http.Request) string {
	id := r.Header.Get(requestIDHeader)
	if id != "" && len(id) <= 1024 {
		return id
	}
	var random [8]byte
	binary.BigEndian.PutUint64(random[:], rand.Uint64())
	return hex.EncodeToString(random[:])
}

// identify fills in the owner from the URL, and the caller from the headers.
func (r *request) identify() error {
	if err := r.readOwner(); err != nil {
		return malformed("the owner in the URL", err)
	}
	if !r.Hub.Admits(r.call.Owner) {
		return problem.New(problem.UnknownOwner, "%s keeps no data on this hub: its operator can admit it with --owners", r.call.Owner)
	}
	if err := r.countFor(party{owner: r.call.Owner, hasToken: r.http.Header["Authorization"] != nil}); err != nil {
		return err
	}
	r.leaseMemory()
	if err := r.authenticate(); err != nil {
		return err
	}
	if err := r.readCapability(); err != nil {
		return malformed("the Capability header", err)
	}
	return r.countHops()
}

func (r *request) readOwner() error {
	owner, err := urlpath.DecodeSegment(r.gin.Param("did"))
	if err != nil {
		return err
	}
	r.call.Owner, err = capspec.ParseDID(owner)
	return err
}

func (r *request) readCapability() error {
	capability, given, err := r.header("Capability")
	if err != nil {
		return err
	}
	if given {
		r.call.Capability, err = capspec.ParseCapability(capability)
	}
	return err
}

func (r *request) authenticate() error {
	credentials, given, err := r.header("Authorization")
	if !given {
		r.call.Remote = r.remote()
		return nil
	}
	scheme, token, _ := strings.Cut(credentials, " ")
	if err != nil || !strings.EqualFold(scheme, "Bearer") {
		return problem.New(problem.InvalidToken, `send one Authorization header, of the form "Bearer TOKEN"`)
	}
	return r.verify(strings.TrimSpace(token))
}

func (r *request) verify(token string) (err error) {
	r.call.Remote = r.remote()
	r.call.Caller, err = r.Verifier.Verify(r.ctx, token, r.call.Remote)
	return err
}

// countHops refuses the request that would go round a loop once more. The write
// is refused, rather than its notifications dropped, so that nobody can write
// unseen by claiming a high count.
func (r *request) countHops() error {
	text, given, _ := r.header(delivery.HopsHeader)
	if !given {
		return nil
	}
	hops, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return problem.New(problem.Malformed, "the %s header is not a count", delivery.HopsHeader)
	}
	r.call.Hops = int(hops)
	if hops > delivery.MaxHops {
		return problem.New(problem.LoopDetected, "this request comes from a chain of more than %d notifications: narrow the callback that covers collections/notifications", delivery.MaxHops)
	}
	return nil
}

// header returns a header that may be given once, by its canonical name.
func (r *request) header(name string) (value string, given bool, err error) {
	switch values := r.http.Header[name]; len(values) {
	case 0:
		return "", false, nil
	case 1:
		return values[0], true, nil
	}
	return "", true, problem.New(problem.Malformed, "the %s header is repeated: give it once", name)
}

// conditions reads If-Match and If-None-Match.
func (r *request) conditions() hub.Conditions {
	tags := func(header string, weakToo bool) (tags []string) {
		for _, line := range r.http.Header[header] {
			for tag := range strings.SplitSeq(line, ",") {
				tag = strings.TrimSpace(tag)
				if weakToo {
					tag = strings.TrimPrefix(tag, "W/")
				}
				tags = append(tags, strings.Trim(tag, `"`))
			}
		}
		return tags
	}
	return hub.Conditions{IfMatch: tags(ifMatch, false), IfNoneMatch: tags(ifNoneMatch, true)}
}
