// Package migrations holds the hub's SQL schema as goose migrations. A released
// migration is never edited: a change is a new file.
//
// Version 2 has no file. It installs the job queue's own tables, at a pinned
// version, and is written in Go beside the code that runs these.
package migrations

import "embed"

// FS holds the SQL files.
//
//go:embed *.sql
var FS embed.FS
