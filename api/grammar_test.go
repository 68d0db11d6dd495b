package api_test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"pgregory.net/rapid"

	"github.com/caphub/caphub/internal/jsondoc"
)

// grammar generates what users send: mostly valid, and often at the edge of it.
//
// Every DID and callback URI that a hub could act on leads to the test's own
// server or to the stand-in directory. Their awkward parts come after the host.
type grammar struct {
	t *rapid.T
	// server is the host and port of the test's own server.
	server string
	// key is a public key in multibase.
	key string
}

// below returns a number from 0 to n-1, for n up to 256. It draws single bits,
// since rapid's own numbers favour the ends of a range.
func (g grammar) below(n int) int {
	drawn := 0
	for range 10 {
		drawn *= 2
		if rapid.Bool().Draw(g.t, "bit") {
			drawn++
		}
	}
	return drawn * n / 1024
}

// oneIn is true once in n times. A failing input shrinks towards false.
func (g grammar) oneIn(n int) bool { return g.below(n) == n-1 }

func (g grammar) pick(choices ...string) string { return choices[g.below(len(choices))] }

func (g grammar) either(choices ...func() string) string { return choices[g.below(len(choices))]() }

func (g grammar) matching(expression string) string {
	return rapid.StringMatching(expression).Draw(g.t, "text")
}

// several joins from one to most generated parts.
func (g grammar) several(most int, separator string, part func() string) string {
	parts := make([]string, 1+g.below(most))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

// optional returns text once in n times, and otherwise nothing.
func (g grammar) optional(n int, text func() string) string {
	if g.oneIn(n) {
		return text()
	}
	return ""
}

func (g grammar) word() string { return g.matching(`[a-z][a-zA-Z0-9]{0,5}`) }

// long returns about as many letters as a limit allows. They do not repeat, so
// PostgreSQL cannot compress them into an index entry.
func (g grammar) long(limit int) string {
	letters := make([]byte, limit+1-g.below(16))
	state := uint32(g.below(256))
	for i := range letters {
		state = state*1664525 + 1013904223
		letters[i] = 'a' + byte(state>>16%26)
	}
	return string(letters)
}

func (g grammar) control() string {
	return g.pick("\x00", "\x00", "\x00", "\t", "\n", "\r", "\x1b", "\x7f", "\u0085")
}

func (g grammar) escape() string {
	return g.pick("%00", "%25", "%2F", "%2e", "%3A", "%20", "%C3%A9", "%FF", "%2525", "%", "%g")
}

func (g grammar) punctuation() string {
	return g.pick(".", "..", `\`, `\\`, `\.`, `\/`, "/", "*", "?", "#", "~", `"`, "'", " ", ":", ",", "&", "+", "=", "<", "[", "{", "_", `\u0000`)
}

func (g grammar) nonASCII() string {
	return g.pick("é", "e\u0301", "\u0301", "\u0338", "\u0344", "\u212a", "İ", "\u1100\u1161", "\u00a0", "\u200b", "\u2028", "\u202e",
		"\ufeff", "\ufffd", "\uffff", "😀", "\U0001d160", "\U0010ffff", strings.Repeat("\u0301", 31))
}

func (g grammar) awkward() string {
	return g.either(g.punctuation, g.nonASCII, g.nonASCII, g.escape, g.control)
}

// spoiled puts something awkward anywhere into text, once in n times.
func (g grammar) spoiled(n int, text string) string {
	if !g.oneIn(n) {
		return text
	}
	characters := []rune(text)
	at := g.below(len(characters) + 1)
	return string(characters[:at]) + g.awkward() + string(characters[at:])
}

// text is free text, which is sometimes about limit bytes long.
func (g grammar) text(limit int) string {
	if g.oneIn(12) {
		return g.spoiled(2, g.long(limit))
	}
	return g.several(3, "", func() string { return g.either(g.word, g.awkward) })
}

func quoted(text string) string { return string(jsondoc.Quote(text)) }

// object leaves out the members, each `"name":value`, that are empty.
func object(members ...string) string {
	return "{" + strings.Join(slices.DeleteFunc(members, func(member string) bool { return member == "" }), ",") + "}"
}

// maybe returns a member with a JSON value once in n times.
func (g grammar) maybe(n int, name string, value func() string) string {
	return g.optional(n, func() string { return quoted(name) + ":" + value() })
}

// maybeText is like maybe for a string.
func (g grammar) maybeText(n int, name string, text func() string) string {
	return g.maybe(n, name, func() string { return quoted(text()) })
}

func (g grammar) number() string {
	if g.oneIn(4) {
		return g.pick("-0", "1.0", "1E+2", "9007199254740993", "9223372036854775808", "1e308", "1e-400", "0."+strings.Repeat("3", 80))
	}
	return g.matching(`-?(0|[1-9][0-9]{0,20})(\.[0-9]{1,20})?([eE][+-]?[0-9]{1,2})?`)
}

func (g grammar) jsonString() string {
	if g.oneIn(8) {
		return g.pick(`""`, `"\u0041\/"`, `"\ud83d\ude00"`, `"\u0000"`, `"\u007f"`, `"\ud800"`)
	}
	return quoted(g.text(3000))
}

func (g grammar) scalar() string {
	return g.either(g.jsonString, g.jsonString, g.number, func() string { return g.pick("true", "false", "null") })
}

// members returns some members with generated names.
func (g grammar) members(value func() string) string {
	return g.several(2, ", ", func() string { return quoted(g.text(300)) + ":" + value() })
}

// nested returns a value that is about as deep as JSON may be, with the given levels around it.
func (g grammar) nested(around int) string {
	depth := jsondoc.MaxDepth - around + 1 - g.below(4)
	if g.oneIn(2) {
		return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
	}
	return strings.Repeat("[", depth) + strings.Repeat("]", depth)
}

// value is any JSON, for a place with the given levels around it.
func (g grammar) value(around int) string {
	return g.either(g.scalar,
		func() string { return "[" + g.several(3, " , ", g.scalar) + "]" },
		func() string { return object(g.members(g.scalar)) },
		func() string { return g.nested(around) })
}

func (g grammar) time() string {
	if g.oneIn(5) {
		return g.pick("9999-12-31T23:59:59.999999999Z", "9999-12-31T23:59:59-01:00", "0002-01-01T00:00:00Z", "0001-01-01T00:00:00Z", "2400-02-29T23:59:60Z")
	}
	return g.spoiled(20, g.matching(`[2-9][1-9][0-9]{2}-(0[1-9]|1[0-2])-[012][1-8][Tt ][01][0-9]:[0-5][0-9]:[0-5][0-9]([.,][0-9]{1,12})?([Zz]|[+-][01][0-9]:[0-5][0-9])`))
}

func (g grammar) levels() string {
	return g.matching(`"[CRUDXcrudx]"|"[C-]R[U-][D-][X-]"|"c?r?ud?x?"|[1-9]|[12][0-9]|3[01]`)
}

func (g grammar) didSegment() string {
	if g.oneIn(12) {
		return g.long(2030)
	}
	return g.spoiled(8, g.matching(`([a-zA-Z0-9._-]|%[0-9a-fA-F]{2}){1,8}`))
}

func (g grammar) did() string {
	switch g.below(6) {
	case 0:
		return "did:key:" + g.spoiled(4, g.key)
	case 1:
		jwk := object(`"kty":"OKP","crv":"Ed25519"`, `"x":`+quoted(g.long(48)[:32]+"AAAAAAAAAAA"), g.maybe(2, "kid", g.jsonString))
		return "did:jwk:" + base64.RawURLEncoding.EncodeToString([]byte(jwk))
	case 2:
		return "did:plc:" + g.spoiled(4, g.matching(`[a-z2-7]{24}`))
	case 3:
		return "did:web:" + strings.ReplaceAll(g.server, ":", "%3A") + ":" + g.several(2, ":", g.didSegment)
	}
	return "did:" + g.matching(`x[a-z0-9]{0,4}`) + ":" + g.several(3, ":", g.didSegment)
}

func (g grammar) wildcard() string { return g.pick("*", "**", "?") }

func (g grammar) didPattern() string {
	return "did:" + g.pick("web:", "plc:", "*:", "k?y:", "") + g.optional(2, g.didSegment) + g.wildcard() + g.optional(2, g.didSegment)
}

func (g grammar) hostLabel() string {
	if g.oneIn(12) {
		return g.long(63)
	}
	return g.matching(`[a-zA-Z0-9]([a-z0-9-]{0,4}[a-z0-9])?`)
}

func (g grammar) handle() string {
	label := func() string { return g.optional(3, g.wildcard) + g.hostLabel() }
	return g.spoiled(6, g.optional(4, g.wildcard)+g.several(3, ".", label)+g.pick(".test", ".TEST"))
}

// origin is a URL that names any host, so it is only for places that a hub never dials.
func (g grammar) origin() string {
	name := func() string { return g.spoiled(3, g.several(2, ".", g.hostLabel)) + ".test" }
	dots := func() string { return g.pick(".", ".", "..") }
	host := g.either(name,
		func() string { return name() + dots() },
		dots,
		func() string { return g.optional(2, g.hostLabel) + g.escape() + ".test" },
		func() string { return g.pick("127.0.0.1", "[::1]", "[::1%25lo]", "[::FFFF:127.0.0.1]") })
	return g.pick("https", "https", "http", "HTTPS") + "://" + host + g.optional(3, func() string { return g.matching(`:(|0|0?443|80|[0-9]{1,6})`) })
}

func (g grammar) pds() string {
	if g.oneIn(3) { // Little or nothing is left of these hosts once they are normalized.
		return "pds:https://" + g.pick(".", ".", "..", "%25")
	}
	return "pds:" + g.origin() + g.pick("", "", "/", "//")
}

func (g grammar) inlineDocument() string {
	method := object(`"type":"Multikey"`, `"publicKeyMultibase":`+quoted(g.key), g.maybe(2, "id", g.jsonString))
	other := g.either(func() string { return g.value(1) }, func() string { return g.nested(1) })
	return object(quoted(g.pick("verificationMethod", "authenticationCredential"))+": ["+method+"]", quoted(g.text(100))+":"+other)
}

// grantee returns JSON, since an inline document is an object or a string.
func (g grammar) grantee() string {
	if g.oneIn(12) {
		return g.inlineDocument()
	}
	return quoted(g.either(g.did, g.didPattern, g.pds, g.pds, g.inlineDocument, g.inlineDocument,
		func() string { return g.pick("*", "anyone") },
		func() string { return "handle:" + g.handle() },
		func() string { return g.pick("user:", "group:") + g.text(1024) }))
}

func (g grammar) segment() string {
	switch g.below(24) {
	case 20:
		return "did:x:" + g.word() + g.awkward()
	case 21:
		return g.did()
	case 22:
		return g.long(2020)
	case 23:
		return g.awkward()
	}
	return g.spoiled(3, g.word())
}

func (g grammar) path() string { return g.several(2, "/", g.segment) }

func (g grammar) pattern() string {
	segment := func() string {
		return g.either(g.segment, g.wildcard, func() string { return g.word() + g.pick("*", "?", `\*`, `\#`, `\\`, "[a-z]", "{a,b}") })
	}
	start := g.optional(3, func() string { return g.pick("./", "/", "stores/", "collections/", ".hub/") })
	return start + g.several(3, "/", segment) + g.optional(8, func() string { return "/" })
}

func (g grammar) field() string {
	token := func() string { return g.pick(g.spoiled(2, g.word()), g.word(), "*", "0", "~0~1", "") }
	switch g.below(8) {
	case 0, 1:
		return g.spoiled(2, g.word())
	case 7:
		return strings.Repeat("/a", jsondoc.MaxDepth+1-g.below(3))
	}
	return "/" + g.several(3, "/", token)
}

// baseQuery returns a "?path=" once in n times.
func (g grammar) baseQuery(n int) string {
	return g.optional(n, func() string { return "?path=" + url.QueryEscape(g.path()) })
}

func (g grammar) filters() string { return object(g.members(g.scalar)) }

// callbackURI leads to the test's own server, whatever follows its first slash.
func (g grammar) callbackURI() string {
	fragment := func() string { return g.optional(2, g.word) + g.either(g.control, g.awkward) }
	return "http://" + g.server + "/" + g.optional(3, g.path) +
		g.optional(3, func() string { return "?" + g.text(2000) }) +
		g.optional(2, func() string { return "#" + fragment() })
}

func (g grammar) header() string {
	name := g.spoiled(12, g.matching("X-[a-zA-Z0-9!#$%&'*+.^_`|~-]{1,6}|Authorization|content-type"))
	return quoted(name) + ":" + g.either(g.jsonString, g.number)
}

// callbacks returns the member "callbacks". Target generates a "uri" or a "did".
func (g grammar) callbacks(target func() string) string {
	callback := func() string {
		events := g.pick(`"events":["deleted","created"]`, `"event":"deleted"`, `"events":"updated"`, `"events":`+g.levels())
		return object(events, target(), g.maybe(3, "headers", func() string { return object(g.several(2, ",", g.header)) }))
	}
	return `"callbacks":[` + callback() + g.optional(5, func() string { return "," + callback() }) + "]"
}

func (g grammar) ownTarget() string {
	if g.oneIn(6) {
		return `"did":` + quoted(g.did())
	}
	return `"uri":` + quoted(g.callbackURI())
}

func (g grammar) ext() string {
	size := func() string {
		return g.pick("0", "1e3", "100.0", "9223372036854775807", g.matching(`[1-9][0-9]{0,18}`))
	}
	return object(g.maybe(4, "min_size", size), g.maybe(3, "max_size", size), g.members(func() string { return g.value(2) }))
}

// restrictions returns members that any spec may have.
func (g grammar) restrictions() []string {
	return []string{g.maybe(5, "object_filters", g.filters), g.maybe(6, "argument_filters", g.filters), g.maybeText(5, "expires_at", g.time)}
}

// allowance returns what a grant, a delegation and a request for access have in common.
func (g grammar) allowance() []string {
	return append(g.restrictions(), `"path":`+quoted(g.pattern()), `"allow":`+g.levels(), g.maybe(4, "ext", g.ext))
}

// subscribing returns the members of a spec whose callbacks fire, most often on a change of specs.
func (g grammar) subscribing() []string {
	return []string{`"path":` + quoted(g.pick(".hub/capabilities", ".hub/capabilities", ".hub/*", g.pattern())), `"ext":` + object(g.callbacks(g.ownTarget))}
}

func (g grammar) grant() string { return object(append(g.allowance(), `"did":`+g.grantee())...) }

func (g grammar) deny() string {
	path := g.pattern() + g.optional(2, func() string { return "#" + g.field() })
	return object(append(g.restrictions(), `"did":`+g.grantee(), `"path":`+quoted(path), `"deny":`+g.levels())...)
}

func (g grammar) subscription() string {
	return object(append(g.subscribing(), `"did":`+quoted(g.pick("*", g.did())))...)
}

// expiredSubscription never fires, so its callbacks may name any host.
func (g grammar) expiredSubscription() string {
	target := func() string { return `"uri":` + quoted(g.origin()+"/"+g.word()) }
	return object(`"did":"*","path":"a","expires_at":"2001-01-01T00:00:00Z"`, `"ext":`+object(g.callbacks(target)))
}

// largeGrant is about as long as a spec may be.
func (g grammar) largeGrant() string {
	const start, end = `{"did":"*","path":"a","allow":2,"ext":{"x":"`, `"}}`
	return start + g.long(64<<10-len(start)-len(end)) + end
}

func (g grammar) spec() string {
	if g.oneIn(40) {
		return g.largeGrant()
	}
	return g.either(g.grant, g.grant, g.grant, g.deny, g.deny, g.subscription, g.expiredSubscription)
}

func (g grammar) delegation(parent string) string {
	return object(append(g.allowance(), `"did":`+g.grantee(), `"parent":`+quoted(parent))...)
}

func (g grammar) prose() string { return g.text(1000) }

func (g grammar) accessRequest() string {
	members := g.allowance()
	if g.oneIn(4) {
		members = g.subscribing()
	}
	return object(append(members, g.maybeText(2, "message", g.prose))...)
}

// amendment is what an approver puts in place of what was asked.
func (g grammar) amendment() string {
	return object(append(g.restrictions(), g.maybeText(3, "path", g.pattern), g.maybe(3, "allow", g.levels), g.maybe(4, "ext", g.ext))...)
}

func (g grammar) sourceName() string {
	if g.oneIn(8) {
		return g.long(128)
	}
	return g.spoiled(10, g.matching(`[a-zA-Z0-9][a-zA-Z0-9._-]{0,6}`))
}

// recordKey is also the name of a hold.
func (g grammar) recordKey() string {
	switch g.below(10) {
	case 8:
		return g.long(512)
	case 9:
		return g.pick("...", "....", "..", "self", "did:a:b", "~", ".hub")
	}
	return g.matching(`[a-zA-Z0-9._:~-]{1,8}`)
}

// recordMembers are a record's own members. They may have a name that another kind of record reads.
func (g grammar) recordMembers() string {
	return g.optional(2, func() string {
		return quoted(g.pick(g.text(100), g.text(100), "reason", "Reason", "role", "permissions", "member", "public")) + ":" + g.value(1)
	})
}

func (g grammar) recordGrantee() string {
	if g.oneIn(2) {
		return `"member":` + quoted(g.did()) + g.pick("", "", `,"memberPattern":null`, `,"memberPattern":""`)
	}
	return `"memberPattern":` + quoted(g.either(g.handle, g.pds, func() string { return "*" }))
}

func (g grammar) crewRecord() string {
	levels := g.pick(`"role":"read"`, `"role":"write"`, `"role":"owner"`, `"permissions":["blob:read","crew:admin"]`, `"permissions":[],"role":`+g.scalar())
	return object(g.recordGrantee(), levels, g.maybeText(4, "expiresAt", g.time), g.maybeText(4, "addedAt", g.time), g.recordMembers())
}

func (g grammar) barredRecord() string {
	reason := g.maybeText(2, "reason", func() string { return g.text(300) })
	return object(g.recordGrantee(), reason, g.maybeText(4, "expiresAt", g.time), g.maybeText(4, "barredAt", g.time), g.recordMembers())
}

func (g grammar) captainRecord() string {
	flag := func() string { return g.pick("true", "false") }
	return object(g.maybe(2, "public", flag), g.maybe(2, "allowAllCrew", flag), g.maybeText(3, "deployedAt", g.time), g.recordMembers())
}

func (g grammar) interval() string {
	return g.spoiled(8, g.matching(`\+?([0-9]{1,2}h)?[0-9]{1,3}(\.[0-9]{1,12})?m([0-9]{1,4}(s|ms|us|µs|ns))?`))
}

func (g grammar) assetPath() string {
	if g.oneIn(10) {
		return "profile"
	}
	return g.pick("collections/", "stores/", "extensions/") + g.path()
}

// inHeader takes out what no HTTP client would send in a header.
func inHeader(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\t' {
			return -1
		}
		return r
	}, text))
}

func (g grammar) contentType() string {
	mediaType := g.pick("application/json", "Application/JSON", "application/ld+json", "text/html", g.word()+"/"+g.word())
	parameter := func() string {
		return g.pick(";", "; ", ";\t") + g.word() + "=" + g.pick(g.word(), quoted(g.text(230)))
	}
	return inHeader(g.spoiled(10, mediaType+g.optional(2, parameter)))
}

func (g grammar) controlKeys() string {
	list := func() string { return "[" + g.several(3, ",", g.scalar) + "]" }
	return object(g.members(func() string { return g.either(g.scalar, list) }))
}

func (g grammar) jsonContent() string { return object(g.members(func() string { return g.value(1) })) }

func (g grammar) content() string {
	return g.either(g.jsonContent, g.jsonContent,
		func() string { return g.pick("\ufeff", " \n") + g.value(0) },
		func() string { return string(rapid.SliceOfN(rapid.Byte(), 0, 40).Draw(g.t, "bytes")) })
}

func (g grammar) event(folder string) string {
	return fmt.Sprintf(`{"id":%s,"event":%q,"path":%s%s%s}`,
		quoted(g.word()+g.text(250)), g.pick("created", "read", "updated", "deleted", "executed"), quoted(folder+"/"+g.path()),
		g.optional(2, func() string { return `,"actor":` + quoted(g.pick(g.did(), g.text(2048))) }),
		g.optional(2, func() string { return `,"object":` + g.controlKeys() }))
}
