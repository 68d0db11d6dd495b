package keys

import (
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// revokedLayouts are the ways to write the time in "revoked". One without a zone is in UTC.
var revokedLayouts = []string{time.RFC3339, "2006-01-02T15:04:05", time.DateOnly}

// isMarkedRevoked reports whether the method has a "revoked" that says anything but no.
func (m method) isMarkedRevoked() bool {
	return !slices.Contains([]string{"", "null", "false", `""`}, string(m.Revoked))
}

// isRevokedAt reports whether the method is marked as revoked, with anything but a time after now.
func (m method) isRevokedAt(now time.Time) bool {
	var text string
	if json.Unmarshal(m.Revoked, &text) == nil {
		for _, layout := range revokedLayouts {
			if at, err := time.Parse(layout, text); err == nil {
				return !at.After(now)
			}
		}
	}
	return m.isMarkedRevoked()
}

// hasPlainForm reports whether a method's key, which must be readable, is in a form that inline
// documents have always taken. Stored specs allow and deny such a key whatever its "revoked" says.
func (m method) hasPlainForm() bool {
	var typeName string
	hasOneType := m.Type == nil || json.Unmarshal(m.Type, &typeName) == nil
	hasOlderType := slices.ContainsFunc(keyTypes, func(t keyType) bool { return t.older && t.name == typeName })
	switch {
	case !hasOneType || len(m.forms()) != 1:
		return false
	case m.PEM != "":
		return true
	case m.Base58 != "":
		return !hasOlderType
	case m.Multibase != "":
		return !hasOlderType && strings.HasPrefix(m.Multibase, "z")
	}
	return isPlainJWK(m.JWK)
}

// isPlainJWK reports whether a readable JWK is spelled as JOSE asks.
func isPlainJWK(data []byte) bool {
	var key struct {
		Type  string `json:"kty"`
		Curve string `json:"crv"`
		X     string `json:"x"`
		Y     string `json:"y"`
		N     string `json:"n"`
		E     string `json:"e"`
	}
	if json.Unmarshal(data, &key) != nil || strings.ContainsAny(key.X+key.Y+key.N+key.E, "+/=") {
		return false
	}
	if key.Type != "EC" {
		return true
	}
	isFullSize := func(coordinate string) bool {
		decoded, err := base64.RawURLEncoding.DecodeString(coordinate)
		return err == nil && len(decoded) == scalarBytes
	}
	return (key.Curve == "P-256" || key.Curve == "secp256k1") && isFullSize(key.X) && isFullSize(key.Y)
}
