package api

import (
	"net/http"
	"strconv"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/delivery"
	"github.com/caphub/caphub/schemas"
)

func openAPI(r *request) error {
	return r.send(http.StatusOK, "application/yaml", []byte(schemas.OpenAPI))
}

// didDocument lets other hubs verify this one's tokens.
func didDocument(r *request) error {
	type method struct {
		ID         string      `json:"id"`
		Type       string      `json:"type"`
		Controller capspec.DID `json:"controller"`
		Key        string      `json:"publicKeyMultibase"`
	}
	type service struct {
		ID       string `json:"id"`
		Type     string `json:"type"`
		Endpoint string `json:"serviceEndpoint"`
	}
	listed, err := r.Hub.IdentityKeys(r.ctx)
	if err != nil {
		return err
	}
	var methods []method
	var ids []string
	for _, key := range listed {
		id := string(r.DID) + keyFragment(key.Generation)
		methods = append(methods, method{id, "Multikey", r.DID, key.Public.Multibase()})
		ids = append(ids, id)
	}
	return sendJSON(r, http.StatusOK, struct {
		Context        []string    `json:"@context"`
		ID             capspec.DID `json:"id"`
		Methods        []method    `json:"verificationMethod"`
		Authentication []string    `json:"authentication"`
		Services       []service   `json:"service"`
	}{
		[]string{"https://www.w3.org/ns/did/v1", "https://w3id.org/security/multikey/v1"}, r.DID,
		methods, ids,
		[]service{{string(r.DID) + "#hub", delivery.ServiceType, r.PublicURL}},
	})
}

// keyFragment names a generation of the hub's key in its document: #key, #key-2, #key-3.
func keyFragment(generation int) string {
	if generation == 1 {
		return "#key"
	}
	return "#key-" + strconv.Itoa(generation)
}
