package identity

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/capspec"
)

const (
	universalPath = "/1.0/identifiers"
	// The whole resolution result is preferred, since only it tells of deactivation.
	universalAccept = `application/did-resolution, application/ld+json;profile="https://w3id.org/did-resolution", application/did+ld+json;q=0.9, application/json;q=0.8`
)

// fetchUniversal asks the Universal Resolver, which may answer with a resolution result
// or with a bare document, and returns the document.
func (r *Resolver) fetchUniversal(ctx context.Context, did capspec.DID) ([]byte, error) {
	resp, err := r.universal.get(ctx, r.universalURL+universalPath+"/"+universalSegment(did), universalAccept)
	if err != nil {
		return nil, err
	}
	errMissing := notFound("the DID resolver has no live document for %s; check its spelling, and that its method is supported", did)
	switch resp.Status {
	case http.StatusOK:
	case http.StatusBadRequest, http.StatusNotFound, http.StatusGone, http.StatusNotImplemented:
		return nil, errMissing
	default:
		return nil, unavailable("the DID resolver answered %d for %s; try again shortly", resp.Status, did)
	}

	var answer struct {
		ID       string         `json:"id"`
		Document jsontext.Value `json:"didDocument"`
		Metadata struct {
			Deactivated bool `json:"deactivated"`
		} `json:"didDocumentMetadata"`
		Resolution struct {
			Error jsontext.Value `json:"error"`
		} `json:"didResolutionMetadata"`
	}
	if json.Unmarshal(resp.Body, &answer) != nil {
		return nil, unavailable("the DID resolver's answer for %s is malformed; the hub's operator should check --did-resolver", did)
	}
	failure := string(answer.Resolution.Error)
	switch {
	case answer.ID != "":
		// A bare document. Its controller wrote every member, so none of them is metadata.
		return resp.Body, nil
	case answer.Metadata.Deactivated:
		return nil, errMissing
	case failure == `"notFound"`, failure == `"invalidDid"`, failure == `"methodNotSupported"`:
		return nil, errMissing
	case failure != "" && failure != "null":
		return nil, unavailable("the DID resolver reported an error for %s; try again shortly", did)
	}
	return answer.Document, nil
}

// universalSegment writes a DID as the last segment of the resolver's URL. The Universal
// Resolver decodes a segment only if it starts with "did%3A", and other servers decode
// every one. So a DID that has escapes of its own is escaped whole, which both read alike.
func universalSegment(did capspec.DID) string {
	if strings.Contains(string(did), "%") {
		return url.QueryEscape(string(did))
	}
	return string(did)
}
