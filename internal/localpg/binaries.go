package localpg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

const oldestMajor = 15

// installation is a folder of PostgreSQL's programs.
type installation struct {
	binDir  string
	release func() error // nil unless the build was downloaded
}

// findBinaries returns an installation of the given major version, or of any
// supported one for noCluster. It downloads only if none at all is installed.
func (s *Server) findBinaries(ctx context.Context, major int) (installation, error) {
	dirs := s.opts.BinDirs
	if dirs == nil {
		dirs = usualBinDirs(ctx)
	}
	// other is an installation of a supported version that is not the cluster's.
	var other string
	var otherMajor int
	for _, dir := range serverDirs(dirs) {
		found, err := s.account.majorOf(ctx, dir)
		switch {
		case ctx.Err() != nil:
			return installation{}, ctx.Err()
		case s.account.borrowed() && errors.Is(err, syscall.EPERM):
			return installation{}, fmt.Errorf("PostgreSQL cannot run as root, and root may not switch to the account %s here; run caphub as an ordinary user, or grant it CAP_SETUID and CAP_SETGID", s.account.name)
		case err != nil:
			s.reportf("Not using the PostgreSQL in %s: %v", dir, err)
		case found < oldestMajor:
			s.reportf("Not using PostgreSQL %d in %s: caphub needs %d or later", found, dir, oldestMajor)
		case major == noCluster || found == major:
			return installation{binDir: dir}, nil
		default:
			other, otherMajor = dir, found
		}
	}

	cacheOnly := other != ""
	install, err := s.download(ctx, major, cacheOnly)
	switch {
	case err == nil:
		return install, nil
	case ctx.Err() != nil:
		return installation{}, ctx.Err()
	case other != "":
		return installation{}, fmt.Errorf("the database in %s was made by PostgreSQL %d, which is not installed, and PostgreSQL %d in %s cannot open it; to move to %[3]d, use pg_upgrade or pg_dump, which need %[2]d as well; install it with: %[5]s",
			s.home.data(), major, otherMajor, other, thisSystem().installCommand(major))
	default:
		return installation{}, fmt.Errorf("no usable PostgreSQL is installed, and downloading one failed: %w; install it with: %s", err, thisSystem().installCommand(major))
	}
}

// packagedBinDirs are where Debian, Red Hat, Alpine and Homebrew keep the
// server's programs, off PATH.
var packagedBinDirs = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/libexec/postgresql*",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
}

func usualBinDirs(ctx context.Context) []string {
	// A relative entry would run whatever the working directory happens to hold.
	isRelative := func(dir string) bool { return !filepath.IsAbs(dir) }
	dirs := slices.DeleteFunc(filepath.SplitList(os.Getenv("PATH")), isRelative)
	if out, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		dirs = append(dirs, strings.TrimSpace(string(out)))
	}
	for _, pattern := range packagedBinDirs {
		matches, _ := filepath.Glob(pattern)
		slices.Reverse(matches) // newest first
		dirs = append(dirs, matches...)
	}
	return dirs
}

// serverDirs keeps the folders that hold a server, once each. It follows a link
// to postgres, since the other tools lie beside its target.
func serverDirs(dirs []string) []string {
	var found []string
	for _, dir := range dirs {
		program, err := filepath.Abs(filepath.Join(dir, "postgres"))
		if err != nil {
			continue
		}
		program, err = filepath.EvalSymlinks(program)
		if err != nil {
			continue
		}
		if !slices.Contains(found, filepath.Dir(program)) {
			found = append(found, filepath.Dir(program))
		}
	}
	return found
}

var versionLine = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// majorOf asks the server in binDir for its version, as the account, which also
// shows that the account can run it.
func (a account) majorOf(ctx context.Context, binDir string) (int, error) {
	if _, err := os.Stat(filepath.Join(binDir, "initdb")); err != nil {
		return 0, err
	}
	out, err := a.command(ctx, filepath.Join(binDir, "postgres"), "--version").CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("it does not run: %w %s", err, strings.TrimSpace(string(out)))
	}
	match := versionLine.FindSubmatch(out)
	if match == nil {
		return 0, fmt.Errorf("it gives its version as %q", out)
	}
	return strconv.Atoi(string(match[1]))
}
