package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
)

// hub is a caphub server with one owner and a database of its own. The load comes
// from a service, which may ask about others and write to any collection.
type hub struct {
	*process
	lab            *lab
	address, dir   string
	metricsAddress string
	db             database
	dropDatabase   func()
	// root is the path of the owner's routes.
	root                     string
	owner                    *client.Client
	ownerToken, serviceToken string
}

func (l *lab) startHub(ctx context.Context) (_ *hub, err error) {
	h := &hub{lab: l}
	if h.address, err = freeAddress(); err != nil {
		return nil, err
	}
	if h.metricsAddress, err = freeAddress(); err != nil {
		return nil, err
	}
	if h.dir, err = os.MkdirTemp(l.dir, "hub-"); err != nil {
		return nil, err
	}
	var owner, service capspec.DID
	if owner, h.ownerToken, err = newCaller(h.url()); err != nil {
		return nil, err
	}
	if service, h.serviceToken, err = newCaller(h.url()); err != nil {
		return nil, err
	}
	h.root = "/.identity/" + string(owner)
	h.owner = &client.Client{URL: h.url(), Owner: owner, Tokens: client.Token(h.ownerToken)}
	if h.db, h.dropDatabase, err = l.newDatabase(ctx); err != nil {
		return nil, err
	}
	if err = h.boot(ctx); err != nil {
		return nil, err
	}
	if err = h.grant(ctx,
		fmt.Sprintf(`{"did":%q,"path":".hub/check","allow":"X"}`, service),
		fmt.Sprintf(`{"did":%q,"path":"collections/*","allow":"CU"}`, service),
	); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func newCaller(hubURL string) (did capspec.DID, token string, err error) {
	key, err := client.GenerateKey()
	if err != nil {
		return "", "", err
	}
	token, err = key.Sign(hubURL, time.Hour)
	return key.DID(), token, err
}

func (h *hub) url() string { return "http://" + h.address }

func (h *hub) boot(ctx context.Context) error {
	p, err := h.lab.start(ctx, h.url()+"/readyz", "caphub", "serve", "--listen", h.address, "--data-dir", h.dir,
		"--database-url", string(h.db), "--owners", string(h.owner.Owner), "--plc-url", h.lab.plc.URL,
		"--allow-outbound", "127.0.0.0/8", "--log-level", "warn", "--metrics-listen", h.metricsAddress)
	if err == nil {
		h.process = p
	}
	return err
}

func (h *hub) close() {
	h.stop()
	h.dropDatabase()
}

// grant stores specs, given as JSON, and leaves the answer unparsed.
func (h *hub) grant(ctx context.Context, specs ...string) error {
	return call(ctx, http.MethodPost, h.url()+h.root+"/capabilities", h.ownerToken, jsonArray(specs), nil)
}

func (h *hub) populate(ctx context.Context, p population) error {
	for rules := range slices.Chunk(p.rules(), 10_000) {
		if err := h.grant(ctx, each(rules, rule.spec)...); err != nil {
			return err
		}
	}
	return h.db.settle(ctx)
}

// checks returns the load that asks the questions, so many to a request.
func (h *hub) checks(questions []question, batch int) *load {
	l := &load{address: h.address}
	for asked := range slices.Chunk(questions, batch) {
		body := []byte(asked[0].envelope())
		if batch > 1 {
			body = jsonArray(each(asked, question.envelope))
		}
		l.exchanges = append(l.exchanges, exchange{post(h.address, h.root+"/check", h.serviceToken, body), decides("allowed", asked...)})
	}
	return l
}

// check asks one question, and fails if the answer is wrong.
func (h *hub) check(ctx context.Context, q question) error {
	var d client.Decision
	err := call(ctx, http.MethodPost, h.url()+h.root+"/check", h.serviceToken, []byte(q.envelope()), &d)
	if err == nil && d.Allowed != q.allowed {
		err = fmt.Errorf("the answer to %s is wrong: %s", q.envelope(), d.Reason)
	}
	return err
}

const smallRecord = `{"title":"A small record","count":1}`

// writes returns the load that creates small assets in a collection.
func (h *hub) writes(collection string) *load {
	request := post(h.address, h.root+"/collections/"+collection, h.serviceToken, []byte(smallRecord))
	stored := []byte(`"collections/` + collection + "/")
	isRight := func(answer []byte) bool { return bytes.Contains(answer, stored) }
	return &load{address: h.address, exchanges: []exchange{{request, isRight}}}
}

// putPaths is enough that no two connections write to one at a time.
const putPaths = 4096

// puts returns the load that writes small assets at paths of its own choice, again and again.
func (h *hub) puts(collection string) *load {
	l := &load{address: h.address}
	for i := range putPaths {
		path := fmt.Sprintf("collections/%s/%d", collection, i)
		request := wireRequest("PUT", h.address, h.root+"/"+path, h.serviceToken, []byte(smallRecord))
		stored := []byte(`"path":"` + path + `"`)
		isRight := func(answer []byte) bool { return bytes.Contains(answer, stored) }
		l.exchanges = append(l.exchanges, exchange{request, isRight})
	}
	return l
}

func each[In, Out any](items []In, convert func(In) Out) []Out {
	out := make([]Out, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}
