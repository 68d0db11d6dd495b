// Package capspec is caphub's rule model and its one evaluator. It does no I/O
// and reads no clock.
//
// A [Spec] gives or denies CRUDX levels to a [Grantee] on a [Pattern]:
//
//	{"did": "did:web:clinic.example", "path": "collections/fhir/*", "allow": "CR---"}
//
// The grantee is one of:
//
//	did:plc:abc               that DID
//	did:web:*.example.com     a pattern, with ":" between its segments
//	*                         any authenticated caller; in a deny, every caller
//	anyone                    any caller, with or without a token
//	{...}                     whoever signs with a key of this DID document
//	handle:*.example.com      a verified atproto handle; "*" spans dots
//	pds:https://pds.example   accounts whose DID document names that PDS
//	user:SUB, group:NAME      the subject or a group of an OIDC token
//	team:NAME                 each current member of one of the owner's teams
//
// In a pattern, "*" is any run of characters and "?" is one character, both
// within a segment, and "\" escapes. A last segment of just "*" is everything
// below. "#field" ends a pattern that denies one field of a JSON asset. In an
// allow, no wildcard matches the top folder ".hub", which stands for the hub's
// own administration.
//
// An [Index] holds the specs of one owner. [Index.Decide] answers a [Request]
// with the first row that applies:
//
//	the caller's token has a [Scope] without it   outside_token_scope
//	the caller is the owner                      owner (allowed)
//	a deny matches                               denied
//	the request names a capability, and that spec
//	  is missing, or is not the caller's         unknown_capability
//	  has expired                                expired
//	  is still to start                          not_yet_valid
//	  or its fragment lacks a level              exceeds_capability
//	  does not match the path or the filters     out_of_scope
//	that spec, or else any spec, allows it       granted (allowed)
//	otherwise                                    no_grant
//
// The deny of a field does not refuse a request by itself. The [Decision] lists the
// hidden and locked fields, and a write is refused if [Request.Touches] says so.
//
// What the evaluator is not told counts against the caller: with no control
// object, an allow that filters on it does not apply and a deny does. The
// [Decision] lists the facts that were missing, so that a caller can fetch them
// and ask again.
//
// # Files
//
//	model_*.go   specs, envelopes and their parts: types, parsing and writing.
//	             model_members.go is the one list of a spec's members.
//	eval_*.go    the evaluator. eval_decide.go has the table above, eval_deny.go
//	             matches denies, and eval_allow.go allows.
//	index*.go    finds the few specs that may apply. It decides nothing. A spec is filed in
//	             buckets by its grantee, and there by its terms: index_term.go. Specs that no
//	             term tells apart lie in a pile. index_search.go reads, index_change.go writes.
//	             index_roster.go has the members of teams.
//	query_*.go   questions about the rules, such as who may do this, and why not.
//	             They find candidates, and leave each decision to the evaluator.
//
// The queries differ in what they are given:
//
//	Held          a caller            the specs that are about it, as they are stored
//	Standing      a caller            the same as they are in force, with its issuers' denies
//	Reaching      a path and a level  the specs that give or deny that to anyone
//	Allowing      those and an object the allows among them whose filters it may meet
//	Restricting   a path and a level  the denies that could stop that or bind a field
//	Covering      a caller and a spec whether one grant of the caller holds all of it
//
// In all of them, an issuer is someone who has passed a grant on by a delegation.
package capspec

import "github.com/caphub/caphub/internal/problem"

// Error is what the parsers of JSON return. Its Code is a stable name for the
// kind of fault, its Detail gives the cause and the mend, and its Pointer is a
// JSON Pointer to the member at fault.
type Error = problem.Error
