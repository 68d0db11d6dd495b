package keys

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// maxKeys bounds the signatures that checking one token can cost.
const maxKeys = 32

// Document is what the hub uses of a DID document. It is shared once parsed, so
// nothing in it may be changed.
type Document struct {
	ID          string
	AlsoKnownAs []string
	// Keys may sign tokens: those under "authentication", and "#atproto".
	Keys []Public

	services []service
}

type service struct {
	Type     stringList `json:"type"`
	Endpoint stringList `json:"serviceEndpoint"`
}

// stringList reads a string, or the strings in a list. Other values, which DID
// Core allows in places, give nothing.
type stringList []string

func (l *stringList) UnmarshalJSON(data []byte) error {
	values := []jsontext.Value{data}
	if values[0].Kind() == '[' {
		values = nil
		if err := json.Unmarshal(data, &values); err != nil {
			return err
		}
	}
	for _, value := range values {
		var s string
		if json.Unmarshal(value, &s) == nil && s != "" {
			*l = append(*l, s)
		}
	}
	return nil
}

// ParseDocument reads a DID document. A key or a service that cannot be used is
// passed over, so that it does not take the others with it.
func ParseDocument(data []byte) (*Document, error) {
	var raw struct {
		ID             string           `json:"id"`
		AlsoKnownAs    stringList       `json:"alsoKnownAs"`
		Methods        []jsontext.Value `json:"verificationMethod"`
		Authentication []jsontext.Value `json:"authentication"`
		Services       []jsontext.Value `json:"service"`
	}
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, errors.New(`the DID document is malformed; it must be a JSON object with each member once, and lists in "verificationMethod", "authentication" and "service"`)
	}
	if raw.ID == "" {
		return nil, errors.New(`the DID document has no "id"; set it to the DID`)
	}
	doc := &Document{ID: raw.ID, AlsoKnownAs: raw.AlsoKnownAs}

	// An entry of "authentication" is a method, or the id of one in "verificationMethod".
	var signers []method
	referenced := map[string]bool{"#atproto": true}
	for _, value := range raw.Authentication {
		var id string
		var embedded method
		if json.Unmarshal(value, &id) == nil {
			referenced[doc.relative(id)] = true
		} else if json.Unmarshal(value, &embedded) == nil {
			signers = append(signers, embedded)
		}
	}
	for _, value := range raw.Methods {
		var m method
		if json.Unmarshal(value, &m) == nil && m.ID != "" && referenced[doc.relative(m.ID)] {
			signers = append(signers, m)
		}
	}
	if len(signers) > maxKeys {
		return nil, fmt.Errorf("the DID document has %d authentication keys; keep at most %d", len(signers), maxKeys)
	}
	for _, m := range signers {
		if key, err := m.key(); err == nil {
			doc.Keys = appendKey(doc.Keys, key)
		}
	}

	for _, value := range raw.Services {
		var s service
		if json.Unmarshal(value, &s) == nil && len(s.Endpoint) > 0 {
			doc.services = append(doc.services, s)
		}
	}
	return doc, nil
}

// Service returns the endpoint of the first service of a type, such as "IdentityHub".
func (d *Document) Service(serviceType string) (endpoint string, ok bool) {
	for _, s := range d.services {
		if slices.Contains(s.Type, serviceType) {
			return s.Endpoint[0], true
		}
	}
	return "", false
}

// relative shortens a reference into this document to its "#fragment".
func (d *Document) relative(id string) string {
	if fragment, ok := strings.CutPrefix(id, d.ID); ok && strings.HasPrefix(fragment, "#") {
		return fragment
	}
	return id
}

// appendKey adds key to list, unless it is there already.
func appendKey(list []Public, key Public) []Public {
	if slices.ContainsFunc(list, func(other Public) bool { return other.did == key.did }) {
		return list
	}
	return append(list, key)
}
