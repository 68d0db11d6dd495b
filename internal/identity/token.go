package identity

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/keys"
)

const (
	maxTokenBytes = 16 << 10
	// maxOIDCTokenBytes has room for many groups, and fits in the headers that the server reads.
	maxOIDCTokenBytes = 48 << 10
	maxLifetime       = time.Hour
	leeway            = 30 * time.Second
	// lexiconMethod is the "lxm" that the hub answers to, beside [keys.NarrowedMethod].
	lexiconMethod = "dev.caphub.access"
)

// token is a JWT that has been parsed but not verified.
type token struct {
	signed    []byte // the part of the token that the signature covers
	signature []byte
	// rawHeader and rawClaims have all members, as valid JSON.
	rawHeader, rawClaims jsondoc.Value
	header               struct {
		Algorithm string         `json:"alg"`
		Critical  jsontext.Value `json:"crit"`
		Type      jsontext.Value `json:"typ"`
	}
	claims struct {
		Issuer    string         `json:"iss"`
		Audience  oneOrMany      `json:"aud"`
		Expires   *float64       `json:"exp"`
		NotBefore *float64       `json:"nbf"`
		Method    jsontext.Value `json:"lxm"`
	}
}

// oneOrMany is a list of strings that may be written as one string.
type oneOrMany []string

func (l *oneOrMany) UnmarshalJSON(data []byte) error {
	if jsontext.Value(data).Kind() != '"' {
		return json.Unmarshal(data, (*[]string)(l))
	}
	*l = make(oneOrMany, 1)
	return json.Unmarshal(data, &(*l)[0])
}

var errShape = invalid("it is not a JWT; send three parts in base64url, without padding, joined by dots")

func errTooLong(limit int) error {
	return invalid("it is over %d bytes long; leave out the claims that the hub does not read", limit)
}

func parseToken(raw string) (*token, error) {
	encoded := strings.SplitN(raw, ".", 4)
	// The decoder would skip line breaks, which would give one token many spellings.
	if len(encoded) != 3 || strings.ContainsAny(raw, "\r\n") {
		return nil, errShape
	}
	var parts [3][]byte
	for i := range parts {
		var err error
		if parts[i], err = base64.RawURLEncoding.Strict().DecodeString(encoded[i]); err != nil {
			return nil, errShape
		}
	}

	t := &token{signed: []byte(raw[:strings.LastIndexByte(raw, '.')]), signature: parts[2]}
	if json.Unmarshal(parts[0], &t.header) != nil {
		return nil, invalid(`its header is malformed; it must be a JSON object with each member once and a string in "alg"`)
	}
	if t.header.Algorithm == "Ed25519" {
		// RFC 9864's name for EdDSA on this curve, which is the only one that EdDSA has here.
		t.header.Algorithm = keys.EdDSA
	}
	if t.header.Critical != nil {
		return nil, invalid(`its header has "crit", and the hub knows no extension; leave it out`)
	}
	if json.Unmarshal(parts[1], &t.claims) != nil {
		return nil, invalid(`its claims are malformed; they must be a JSON object with each member once, strings in "iss" and "aud", and numbers in "exp" and "nbf"`)
	}
	t.rawHeader = bytes.TrimSpace(parts[0])
	t.rawClaims = bytes.TrimSpace(parts[1])
	return t, nil
}

// checkTimes checks "exp" and "nbf", and returns when the token expires, leeway included.
func (t *token) checkTimes(now time.Time) (time.Time, error) {
	if t.claims.Expires == nil {
		return time.Time{}, invalid(`it has no "exp"; set it to a time in seconds since 1970`)
	}
	until := numericDate(*t.claims.Expires).Add(leeway)
	if !now.Before(until) {
		return time.Time{}, invalid("it has expired; make a new one, and check the clock if it is new")
	}
	if t.claims.NotBefore != nil && numericDate(*t.claims.NotBefore).After(now.Add(leeway)) {
		return time.Time{}, invalid(`its "nbf" is in the future; wait until then, or check the clock`)
	}
	return until, nil
}

// numericDate converts seconds since 1970. It clamps them, since converting a float
// that is out of range may give any integer.
func numericDate(seconds float64) time.Time {
	return time.UnixMilli(int64(max(0, min(seconds, 1e12)) * 1000))
}

// checkSelfIssued applies the rules for a token that a DID signed, apart from
// times and the signature. Call it after checkTimes, which makes sure of "exp", and
// before resolving the issuer, so that a token that could never pass causes no fetch.
func (t *token) checkSelfIssued(now time.Time, audiences []string) error {
	if !slices.Contains([]string{keys.EdDSA, keys.ES256, keys.ES256K, keys.RS256}, t.header.Algorithm) {
		return invalid(`its "alg" is not accepted; sign with EdDSA, Ed25519, ES256, ES256K or RS256`)
	}
	namesHub := func(aud string) bool { return slices.Contains(audiences, trimAudience(aud)) }
	if !slices.ContainsFunc(t.claims.Audience, namesHub) {
		return invalid(`its "aud" does not name this hub; set it to %s`, strings.Join(audiences, " or "))
	}
	if numericDate(*t.claims.Expires).After(now.Add(maxLifetime + leeway)) {
		return invalid(`its "exp" is more than an hour ahead; set an earlier one, in seconds since 1970`)
	}
	if t.claims.Method != nil && t.method() != lexiconMethod && t.method() != keys.NarrowedMethod {
		return invalid(`its "lxm" is for another method; ask for %s`, lexiconMethod)
	}
	return nil
}

// method returns the text of "lxm", or "".
func (t *token) method() string { return jsondoc.Value(t.claims.Method).Text() }

// trimAudience drops the trailing slash of a URL.
func trimAudience(audience string) string {
	if strings.HasPrefix(audience, "did:") {
		return audience
	}
	return strings.TrimSuffix(audience, "/")
}

// signer returns the key of doc that signed the token. "kid" is not
// consulted: issuers spell it in too many ways, and it proves nothing.
func (t *token) signer(doc *keys.Document) (keys.Public, error) {
	tried := false
	for _, key := range doc.Keys {
		if key.Algorithm() != t.header.Algorithm {
			continue
		}
		if key.Verify(t.signed, t.signature) == nil {
			return key, nil
		}
		tried = true
	}
	if !tried {
		return keys.Public{}, invalid(`%s has no %s key under "authentication" or as "#atproto"; `+
			`sign with a key that it has there, and give that key's "alg"%s`,
			t.claims.Issuer, t.header.Algorithm, doc.Skipped.Note())
	}
	return keys.Public{}, invalid("its signature matches no authentication key of %s; "+
		"sign with a current key, and write ECDSA as R and S, not DER%s", t.claims.Issuer, doc.Skipped.Note())
}
