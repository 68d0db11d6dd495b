package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by the linker in a package. Otherwise the Go toolchain's record of the build has it.
var version string

type buildInfo struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func readBuildInfo() buildInfo {
	b := buildInfo{Version: version, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(version, info.Main.Version)
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				b.Commit = setting.Value
			}
		}
	}
	return b
}

func (a *app) versionCommand() *cobra.Command {
	return command("version", "Print the version", func(context.Context, []string) error {
		b := readBuildInfo()
		line := fmt.Sprintf("caphub %s, built with %s for %s", b.Version, b.Go, b.Platform)
		if b.Commit != "" {
			line += ", from commit " + b.Commit
		}
		return printResult(a, b, line)
	})
}
