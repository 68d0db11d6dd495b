// Package console holds the web console: static files that talk to the public API
// with the token of whoever signed in, and so have no powers of their own.
package console

import (
	"cmp"
	"embed"
	"path"
)

//go:embed static
var files embed.FS

// Policy is the Content-Security-Policy of every file. Nothing runs or loads but
// the console's own, and no string can become markup.
const Policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// types does not depend on the machine's own table, as package mime would.
var types = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// File returns one of the console's files. The empty name is its page.
func File(name string) (content []byte, contentType string, ok bool) {
	name = cmp.Or(name, "index.html")
	content, err := files.ReadFile("static/" + name)
	return content, types[path.Ext(name)], err == nil
}
