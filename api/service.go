package api

import (
	"net/http"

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
	key := string(r.DID) + "#key"
	return sendJSON(r, http.StatusOK, struct {
		Context        []string    `json:"@context"`
		ID             capspec.DID `json:"id"`
		Methods        []method    `json:"verificationMethod"`
		Authentication []string    `json:"authentication"`
		Services       []service   `json:"service"`
	}{
		[]string{"https://www.w3.org/ns/did/v1", "https://w3id.org/security/multikey/v1"}, r.DID,
		[]method{{key, "Multikey", r.DID, r.Key.Multibase()}}, []string{key},
		[]service{{string(r.DID) + "#hub", delivery.ServiceType, r.PublicURL}},
	})
}
