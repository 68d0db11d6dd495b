package localpg

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
)

// system is what decides how PostgreSQL is installed on a machine.
type system struct {
	packageManager string
	root           bool
}

func thisSystem() system {
	sys := system{root: os.Geteuid() == 0}
	if runtime.GOOS == "darwin" {
		sys.packageManager = "brew"
		return sys
	}
	for _, name := range []string{"apt-get", "dnf", "yum", "apk", "zypper", "pacman", "brew"} {
		if _, err := exec.LookPath(name); err == nil {
			sys.packageManager = name
			break
		}
	}
	return sys
}

// installCommand returns the command that installs the given major version, or any
// version for noCluster. Where none is known, it describes the package in words.
func (sys system) installCommand(major int) string {
	var version, dashVersion string
	if major != noCluster {
		version = fmt.Sprint(major)
		dashVersion = "-" + version
	}
	sudo := "sudo "
	if sys.root {
		sudo = ""
	}
	switch sys.packageManager {
	case "brew":
		return fmt.Sprint("brew install postgresql@", cmp.Or(major, defaultMajor))
	case "apt-get":
		return sudo + "apt-get install postgresql" + dashVersion
	case "dnf", "yum", "zypper":
		return sudo + sys.packageManager + " install postgresql" + version + "-server"
	case "apk":
		return sudo + "apk add postgresql" + version
	case "pacman":
		if major == noCluster { // Arch packages no choice of versions.
			return sudo + "pacman -S postgresql"
		}
	}
	return fmt.Sprint("this system's package of the PostgreSQL server, version ", cmp.Or(major, defaultMajor))
}
