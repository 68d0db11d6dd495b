package keys

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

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
	// Skipped are the first of its other keys, with the reasons.
	Skipped SkippedKeys

	services []service
}

// valueList reads a list, or one value in place of a list. It is nil only if absent or null.
type valueList []jsontext.Value

func (l *valueList) UnmarshalJSON(data []byte) error {
	value := jsontext.Value(data)
	if value.Kind() == '[' || value.Kind() == 'n' {
		return json.Unmarshal(data, (*[]jsontext.Value)(l))
	}
	*l = valueList{value.Clone()}
	return nil
}

// stringList reads a string, or the strings in a list. Other values, which DID
// Core allows in places, give nothing.
type stringList []string

func (l *stringList) UnmarshalJSON(data []byte) error {
	var values valueList
	if err := values.UnmarshalJSON(data); err != nil {
		return err
	}
	for _, value := range values {
		var s string
		if json.Unmarshal(value, &s) == nil && s != "" {
			*l = append(*l, s)
		}
	}
	return nil
}

// readStrings reads a member as a [stringList]. One that is absent gives nothing.
func readStrings(value jsontext.Value) stringList {
	var list stringList
	if json.Unmarshal(value, &list) != nil {
		return nil
	}
	return list
}

// ParseDocument reads a DID document. A key or a service that cannot be used is
// passed over, so that it does not take the others with it. So is a key that is revoked by now.
func ParseDocument(data []byte, now time.Time) (*Document, error) {
	var raw struct {
		ID             string     `json:"id"`
		AlsoKnownAs    stringList `json:"alsoKnownAs"`
		Methods        valueList  `json:"verificationMethod"`
		Authentication valueList  `json:"authentication"`
		Services       valueList  `json:"service"`
		// Drafts of DID Core had these names for the methods and for authentication.
		OlderMethods        valueList `json:"publicKey"`
		OlderAuthentication valueList `json:"authenticationCredential"`
	}
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, errors.New(
			`the DID document is malformed; it must be a JSON object with each member once, and a string in "id"`)
	}
	if raw.ID == "" {
		return nil, errors.New(`the DID document has no "id"; set it to the DID`)
	}
	// Beside the present member, even an empty one, the older one may be stale.
	if raw.Authentication == nil {
		raw.Authentication = raw.OlderAuthentication
	}
	if raw.Methods == nil {
		raw.Methods = raw.OlderMethods
	}

	doc := &Document{ID: raw.ID, AlsoKnownAs: raw.AlsoKnownAs, services: parseServices(raw.Services)}
	if err := doc.readKeys(raw.Authentication, raw.Methods, now); err != nil {
		return nil, err
	}
	return doc, nil
}

// methodID returns the relative id of a method that may be malformed otherwise, or "".
func (d *Document) methodID(value jsontext.Value) string {
	var named struct {
		ID string `json:"id"`
	}
	if json.Unmarshal(value, &named) != nil {
		return ""
	}
	return d.relative(named.ID)
}

var (
	errMalformedMethod = errors.New(`it is not an object with strings for its "id" and its key`)
	errNotListed       = errors.New(`it is not listed under "authentication"`)
	errDangling        = errors.New(`"authentication" names it, but the document has no such method`)
	errRevoked         = errors.New(`it is marked as "revoked"`)
)

// readKeys fills Keys and Skipped. Skipped has room for few, so the keys that were
// meant to sign come first in it.
func (d *Document) readKeys(authentication, methods valueList, now time.Time) error {
	signers, references := d.readAuthentication(authentication, now)
	listed := map[string]bool{"#atproto": true}
	for _, id := range references {
		listed[id] = true
	}
	present := map[string]bool{}
	var unlisted []string
	for _, value := range methods {
		id := d.methodID(value)
		present[id] = true
		var m method
		switch {
		case !listed[id]:
			unlisted = append(unlisted, id)
		case json.Unmarshal(value, &m) != nil:
			d.Skipped.add(id, errMalformedMethod)
		default:
			signers = append(signers, m)
		}
	}
	if len(signers) > maxKeys {
		return fmt.Errorf("the DID document has %d authentication keys; keep at most %d", len(signers), maxKeys)
	}

	for _, m := range signers {
		d.addKey(m, now)
	}
	for _, id := range references {
		if !present[id] {
			d.Skipped.add(id, errDangling)
		}
	}
	for _, id := range unlisted {
		d.Skipped.add(id, errNotListed)
	}
	return nil
}

// readAuthentication sorts the entries of "authentication" into methods, and the ids of
// methods that stand elsewhere in the document. No id is empty.
func (d *Document) readAuthentication(entries valueList, now time.Time) (embedded []method, references []string) {
	for _, value := range entries {
		var id string
		if json.Unmarshal(value, &id) == nil {
			if id != "" {
				references = append(references, d.relative(id))
			}
			continue
		}
		var m method
		err := json.Unmarshal(value, &m)
		hasKey := len(m.forms()) > 0 || len(m.olderForms()) > 0
		switch {
		case err != nil:
			d.Skipped.add(d.methodID(value), errMalformedMethod)
		case hasKey || m.isRevokedAt(now) || len(m.References) == 0:
			embedded = append(embedded, m)
		default:
			for _, id := range m.References {
				references = append(references, d.relative(id))
			}
		}
	}
	return embedded, references
}

func (d *Document) addKey(m method, now time.Time) {
	key, err := m.key()
	if m.isRevokedAt(now) {
		err = errRevoked
	}
	if err != nil {
		d.Skipped.add(d.relative(m.ID), err)
		return
	}
	d.Keys = appendKey(d.Keys, key)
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
