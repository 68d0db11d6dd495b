package localpg

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"syscall"
)

// serviceAccounts run PostgreSQL for root, least shared first.
var serviceAccounts = []string{"caphub", "postgres", "_postgres", "nobody"}

// account is who PostgreSQL runs as. The zero value is the current user.
type account struct {
	name       string
	credential *syscall.Credential
}

// borrowed reports whether this process is root, and runs PostgreSQL as a service account.
func (a account) borrowed() bool { return a.credential != nil }

// chooseAccount picks the account, and makes sure that an existing cluster is
// its own. A cluster stays with the service account that has it.
func chooseAccount(h *home) (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	// The account may pass through the home folder, but not list or change it.
	if err := os.Chmod(h.dir, 0o711); err != nil {
		return account{}, fmt.Errorf("cannot prepare the database's folder: %w; run caphub as the user who owns it", err)
	}
	info, err := os.Stat(h.data())
	exists := err == nil
	if exists {
		if owner := info.Sys().(*syscall.Stat_t); owner.Uid != 0 {
			name := strconv.FormatUint(uint64(owner.Uid), 10)
			if u, err := user.LookupId(name); err == nil {
				name = u.Username
			}
			return account{name, &syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}}, nil
		}
	}
	for _, name := range serviceAccounts {
		a, ok := lookUpAccount(name)
		if !ok {
			continue
		}
		if exists { // A copy or a restore by root has left the files as root's.
			return a, a.give(h.data())
		}
		return a, nil
	}
	return account{}, errors.New("PostgreSQL cannot run as root, and there is no account to run it under; run caphub as an ordinary user, or add one with: useradd --system caphub")
}

func lookUpAccount(name string) (account, bool) {
	u, err := user.Lookup(name)
	if err != nil {
		return account{}, false
	}
	// Signed, because nobody is -2 on macOS.
	uid, uidErr := strconv.ParseInt(u.Uid, 10, 64)
	gid, gidErr := strconv.ParseInt(u.Gid, 10, 64)
	a := account{name, &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	return a, uidErr == nil && gidErr == nil && uid != 0
}

// give makes the account the owner of dir and all that it holds.
func (a account) give(dir string) error {
	if !a.borrowed() {
		return nil
	}
	if err := chownTree(dir, int(a.credential.Uid), int(a.credential.Gid)); err != nil {
		return fmt.Errorf("cannot give %s to the account %s: %w; run caphub as an ordinary user", dir, a.name, err)
	}
	return nil
}

// chownTree changes dir itself last, so that an interrupted run is seen and
// repeated, and the new owner cannot rearrange the tree in the meantime.
func chownTree(dir string, uid, gid int) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	err = fs.WalkDir(root.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == "." {
			return nil
		}
		return root.Lchown(name, uid, gid)
	})
	if err != nil {
		return err
	}
	return root.Lchown(".", uid, gid)
}

// command prepares a program to run as the account. It gets a process group of
// its own, out of reach of the terminal's Ctrl-C, and none of the environment's
// secrets or PG* settings.
func (a account) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: a.credential}
	cmd.Env = []string{"LC_ALL=C", "TZ=UTC"}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		switch name {
		case "PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "LD_PRELOAD", "NSS_WRAPPER_PASSWD", "NSS_WRAPPER_GROUP":
			cmd.Env = append(cmd.Env, entry)
		}
	}
	return cmd
}

// inheritedDir names the first of a command's ExtraFiles. On Linux a lookup
// through it starts at the open folder and skips the folders above. That takes
// no capability, and opens nothing else to the account.
const inheritedDir = "/proc/self/fd/3"

// pathTo returns a path by which the account can enter dir, in a command that
// has dir as the first of its ExtraFiles.
func (a account) pathTo(ctx context.Context, dir *os.File) (string, error) {
	if !a.borrowed() {
		return dir.Name(), nil
	}
	for _, path := range []string{dir.Name(), inheritedDir} {
		probe := a.command(ctx, "/bin/sh", "-c", `test -w "$1/."`, "sh", path)
		probe.ExtraFiles = []*os.File{dir}
		if probe.Run() == nil {
			return path, nil
		}
	}
	if err := ctx.Err(); err != nil {
		return "", err
	}
	return "", fmt.Errorf("PostgreSQL cannot run as root, and the account %s cannot reach %s; run caphub as an ordinary user, or use a data directory that every account may pass through, such as /var/lib/caphub with mode 0711", a.name, dir.Name())
}
