package identity

import (
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/keys"
)

var separators = strings.NewReplacer("_", "", "-", "", " ", "", ".", "", ":", "")

// isLikeScope reports whether a name is, or was probably meant to be, that of the claim.
func isLikeScope(name []byte) bool {
	return strings.TrimSuffix(strings.ToLower(separators.Replace(string(name))), "s") == "hubscope"
}

// scope returns what the token is narrowed to, or nil. Whatever looks like an attempt to narrow
// it and cannot be read is an error: to pass over it would leave a full token.
func (t *token) scope() (*capspec.Scope, error) {
	for name := range t.rawHeader.Members() {
		if isLikeScope(name) {
			return nil, invalid(`its header has %.40q, where it would narrow nothing; make it the claim %q`, name, keys.ScopeClaim)
		}
	}
	var claim jsondoc.Value
	for name, value := range t.rawClaims.Members() {
		if string(name) == keys.ScopeClaim {
			claim = value
		} else if isLikeScope(name) {
			return nil, invalid(`its claim %.40q would narrow nothing; name it %q`, name, keys.ScopeClaim)
		}
	}
	if claim == nil && t.method() == keys.NarrowedMethod {
		return nil, invalid(`its "lxm" is that of a narrowed token, but it has no %q`, keys.ScopeClaim)
	}
	if claim == nil {
		return nil, nil
	}
	scope, err := capspec.ParseScope(claim)
	if err != nil {
		return nil, invalid(`its %q cannot be read (%.300v); write a list such as [{"path": "collections/a/*", "allow": "R"}]`,
			keys.ScopeClaim, err)
	}
	return &scope, nil
}
