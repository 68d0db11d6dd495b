package localpg

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

const (
	roleName     = "caphub"
	databaseName = "caphub"
	// port only names the socket file.
	port = "5432"
)

// plainSocketDir matches a path that leaves room for the socket's name within
// macOS's 103 bytes, and has nothing that PostgreSQL or a client would split at.
var plainSocketDir = regexp.MustCompile(`^/[\w./-]{1,85}$`)

// makeSocketDir makes an empty folder that only the account can enter. Its mode
// is what keeps other users out: PostgreSQL asks for no password.
func makeSocketDir(h *home, a account) (string, error) {
	err := removeSocketDir(h)
	if err != nil {
		return "", err
	}
	link := h.path("socket")
	parents := []string{"/tmp"}
	if !a.borrowed() { // Root's own folders may be closed to the account.
		if plainSocketDir.MatchString(link) {
			if err := os.Mkdir(link, 0o700); err == nil {
				return link, nil
			}
		}
		parents = append(parents, os.TempDir())
	}
	for _, parent := range parents {
		var dir string
		dir, err = linkSocketDir(h, a, parent)
		if err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("cannot make a folder for PostgreSQL's socket: %w; check that /tmp is writable", err)
}

// linkSocketDir makes the socket's folder under parent, and links to it from the home.
// It leaves nothing behind if it fails.
func linkSocketDir(h *home, a account, parent string) (_ string, err error) {
	dir, err := os.MkdirTemp(parent, h.id+"-")
	if err != nil {
		return "", err
	}
	defer func() {
		if err != nil {
			_ = os.Remove(dir)
		}
	}()
	if !plainSocketDir.MatchString(dir) {
		return "", fmt.Errorf("%s is too long or holds unusual characters", dir)
	}
	if err := a.give(dir); err != nil {
		return "", err
	}
	if err := os.Symlink(dir, h.path("socket")); err != nil {
		return "", err
	}
	return dir, nil
}

// removeSocketDir removes the socket's folder and any link to it. It spares the target of
// a link that was copied from another data directory, where a server may still be using it.
func removeSocketDir(h *home) error {
	link := h.path("socket")
	if target, err := os.Readlink(link); err == nil && strings.HasPrefix(filepath.Base(target), h.id+"-") {
		_ = os.RemoveAll(target) // Its name is never used again, so a failure harms nothing.
	}
	if err := os.RemoveAll(link); err != nil {
		return fmt.Errorf("cannot remove the old socket: %w; remove %s by hand", err, link)
	}
	return nil
}

func socketURL(dir, database string) string {
	query := url.Values{"host": {dir}, "port": {port}, "sslmode": {"disable"}}
	u := url.URL{Scheme: "postgres", User: url.User(roleName), Path: "/" + database, RawQuery: query.Encode()}
	return u.String()
}
