package modeltest

import "slices"

const outsideScope = "outside_token_scope"

// scopeEntry is an entry of a token's hub_scope.
type scopeEntry struct {
	Path  string `json:"path"`
	Allow levels `json:"allow"`
	Owner string `json:"owner,omitempty"`
}

// withinScope reports whether the caller's token is good for the operation. Paths match as those of allows do.
func (ref *reference) withinScope(caller *person, op operation, path string) bool {
	return caller.scope == nil || slices.ContainsFunc(caller.scope, func(entry scopeEntry) bool {
		isForThisOwner := entry.Owner == "" || entry.Owner == ref.owner.did
		return isForThisOwner && entry.Allow.has(op) && (&spec{Path: entry.Path}).reaches(path)
	})
}
