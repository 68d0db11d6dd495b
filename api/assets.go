package api

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"strings"
	"unicode/utf16"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

const objectHeader = "Hub-Object"

// assetBody is an asset in an answer to a write, an envelope or a listing.
type assetBody struct {
	Path   capspec.Path   `json:"path"`
	Object capspec.Values `json:"object"`
	Data   jsondoc.Value  `json:"data,omitzero"`
}

func assetView(a *hub.Asset) assetBody { return assetBody{Path: a.Path, Object: a.Control} }

// target reads the asset that the URL names. The query's parameters are its
// arguments, but for those in own.
func (r *request) target(own ...string) (hub.Target, error) {
	path, err := r.pathAfter(0)
	if err != nil {
		return hub.Target{}, err
	}
	return hub.Target{
		Path: path, Action: r.query["action"], Arguments: r.arguments(own...), Conditions: r.conditions(),
	}, nil
}

func getAsset(r *request) error {
	if strings.HasSuffix(r.http.URL.RawPath, "/") {
		return listAssets(r)
	}
	target, err := r.target()
	if err != nil {
		return err
	}
	asset, err := r.Hub.Read(r.ctx, &r.call, &target)
	if err != nil {
		return err
	}
	control, err := asset.Control.MarshalJSON()
	if err != nil {
		return err
	}
	r.setETag(asset.ETag)
	r.setHeader(objectHeader, asciiJSON(control))
	r.setHeader("Cache-Control", "private, no-cache")
	// An uploaded page gets an origin of its own and no scripts, away from the console's credentials.
	r.setHeader("Content-Security-Policy", "sandbox; default-src 'none'")
	if asset.Unchanged {
		return r.sendStatus(http.StatusNotModified)
	}
	return r.sendContent(asset)
}

// asciiJSON escapes compact JSON so that a header can carry it.
func asciiJSON(data []byte) string {
	var out strings.Builder
	for _, c := range string(data) {
		if c <= '~' {
			out.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

func listAssets(r *request) error {
	folder, err := r.target("limit", "cursor")
	if err != nil {
		return err
	}
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.List(r.ctx, &r.call, &folder, paging)
	if err != nil {
		return err
	}
	return sendPage(r, page, assetView)
}

func putAsset(r *request) error { return r.write(&hub.Write{}) }

func patchAsset(r *request) error { return r.write(&hub.Write{Operation: crudx.Update, Patch: true}) }

func createBelow(r *request) error {
	return r.write(&hub.Write{Operation: crudx.Create, ID: uuid.New()})
}

// write completes w from the request, and carries it out. With an id, it goes below the URL's path.
func (r *request) write(w *hub.Write) (err error) {
	w.Target, err = r.target()
	if err != nil {
		return err
	}
	if w.ID != uuid.Nil {
		w.Path, err = capspec.ParsePath(r.call.Owner, w.Path.String()+"/"+w.ID.String())
		if err != nil {
			return malformed("the URL's path", err)
		}
	}
	w.Keys, err = r.headerKeys()
	if err != nil {
		return err
	}
	if err := r.refuseEarly(func() error { return r.Hub.PrecheckWrite(r.ctx, &r.call, w) }); err != nil {
		return err
	}
	r.hasGrant = true // Any large body has passed the precheck.
	if err := r.readContent(w); err != nil {
		return err
	}
	asset, err := r.Hub.Write(r.ctx, &r.call, w)
	if err != nil {
		return err
	}
	return r.sendAsset(asset, nil)
}

// headerKeys returns the control keys in the Hub-Object header, if there is one.
func (r *request) headerKeys() (keys capspec.Values, err error) {
	text, given, err := r.header(objectHeader)
	if err != nil {
		return keys, err
	}
	if given {
		err = keys.UnmarshalJSON([]byte(text))
	}
	return keys, malformed("the "+objectHeader+" header", err)
}

func (r *request) readContent(w *hub.Write) (err error) {
	w.ContentType = cmp.Or(r.http.Header.Get("Content-Type"), "application/octet-stream")
	mediaType, _, err := mime.ParseMediaType(w.ContentType)
	isASCII := !strings.ContainsFunc(w.ContentType, func(c rune) bool { return c > '~' })
	if err != nil || len(w.ContentType) > 255 || !isASCII {
		return problem.New(problem.Malformed, `the Content-Type header is not a media type of up to 255 characters, such as "image/png"`)
	}
	copies := int64(hub.ContentCopies)
	if w.Patch {
		copies = parsedCopies
	}
	if w.Content, err = r.body(maxBody, copies); err != nil {
		return err
	}
	switch {
	case w.Patch:
		patch, err := jsondoc.Read(w.Content)
		if err != nil {
			return err
		}
		w.Content = patch
		return patch.Expect(jsondoc.Object)
	case mediaType == jsonType || strings.HasSuffix(mediaType, "+json"):
		return jsondoc.CheckSyntax(w.Content)
	}
	return nil
}

func (r *request) sendAsset(asset *hub.Asset, data jsondoc.Value) error {
	return r.sendAssetIn("", asset, data)
}

// sendAssetIn sends an asset or an object, whose URL is its path after folder.
func (r *request) sendAssetIn(folder string, asset *hub.Asset, data jsondoc.Value) error {
	body := assetView(asset)
	body.Data = data
	status := http.StatusOK
	if asset.Created {
		status = http.StatusCreated
		r.setHeader("Location", r.urlOf(folder+asset.Path.String()))
	}
	r.setETag(asset.ETag)
	return sendJSON(r, status, body)
}

func deleteAsset(r *request) error {
	target, err := r.target()
	if err != nil {
		return err
	}
	if _, err := r.Hub.Delete(r.ctx, &r.call, &target); err != nil {
		return err
	}
	return r.sendStatus(http.StatusNoContent)
}

// precheckEnvelope knows neither path nor operation yet. Only content makes an envelope longer than a question.
func (r *request) precheckEnvelope(size int64) error {
	if size > maxSmallBody {
		return r.Hub.PrecheckEnvelope(r.ctx, &r.call, hub.ContentLevels)
	}
	return r.Hub.PrecheckEnvelope(r.ctx, &r.call, crudx.All)
}

func carryOut(r *request) error {
	r.precheck = r.precheckEnvelope
	body, err := r.body(maxBody, parsedCopies)
	if err != nil {
		return err
	}
	envelope, err := capspec.ParseEnvelope(r.call.Owner, body)
	if err != nil {
		return err
	}
	asset, err := r.Hub.CarryOut(r.ctx, &r.call, &envelope, r.conditions())
	if err != nil {
		return err
	}
	// Content that is not JSON has no place in this answer: GET returns it.
	data, _ := jsondoc.Read(asset.Content)
	return r.sendAsset(asset, data)
}
