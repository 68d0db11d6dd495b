package main

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// hubBinary is one build of the caphub command.
type hubBinary struct {
	file string
	// help is that of "caphub serve".
	help string
	// profile is the file that guided its optimization, if one did.
	profile string
}

func (l *lab) openBinary(ctx context.Context, file string) (*hubBinary, error) {
	file, err := filepath.Abs(file)
	if err != nil {
		return nil, err
	}
	info, err := buildinfo.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("reading a caphub binary: %w", err)
	}
	help, err := l.command(ctx, file, "serve", "--help").Output()
	if err != nil {
		return nil, fmt.Errorf("running %s serve --help: %w", file, err)
	}
	b := &hubBinary{file: file, help: string(help)}
	for _, setting := range info.Settings {
		if setting.Key == "-pgo" {
			b.profile = setting.Value
		}
	}
	return b, nil
}

// takes reports whether the binary knows a flag, which may come with "=" and its value.
func (b *hubBinary) takes(flag string) bool {
	name, _, _ := strings.Cut(flag, "=")
	return strings.Contains(b.help, name+" ")
}

// known leaves out the flags that an earlier version does not have.
func (b *hubBinary) known(flags ...string) []string {
	return slices.DeleteFunc(flags, func(flag string) bool { return !b.takes(flag) })
}

func (b *hubBinary) optimization() string {
	if b.profile == "" {
		return "without profile-guided optimization"
	}
	return "with profile-guided optimization"
}
