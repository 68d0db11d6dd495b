package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/pflag"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/node"
)

// All of these are in MiB.
const (
	// The default of --rules-memory lies between these two.
	minDefaultRules, maxDefaultRules = 16, 1024
	// memoryForRequests is what the bodies of requests, the work on them and the ballast may take.
	memoryForRequests = 192
	// A value above these was most likely meant as bytes.
	maxRulesMiB  = min(1<<20, math.MaxInt>>21)
	maxAssetsMiB = 1 << 30
)

// limitFlags are the flags that bound memory and storage, in MiB.
type limitFlags struct {
	rulesMemory, ownerRules, ownerBytes int64
}

func (l *limitFlags) bind(flags *pflag.FlagSet) {
	flags.Int64Var(&l.rulesMemory, "rules-memory", 0, "the `MiB` of rules to keep in memory before idle owners are dropped (default: 1024, or less under a memory limit)")
	flags.Int64Var(&l.ownerRules, "owner-rules", 0, "the `MiB` of rules that one owner may have (default: --rules-memory)")
	flags.Int64Var(&l.ownerBytes, "owner-bytes", 0, "the `MiB` of assets and objects that one owner may store (default: no limit)")
}

// complete checks the flags and sets them in config. MemoryLimit is the garbage collector's, in bytes.
func (l *limitFlags) complete(config *node.Config, given func(name string) bool, memoryLimit int64) error {
	for _, flag := range []struct {
		name        string
		value, most int64
		without     string
	}{
		{"rules-memory", l.rulesMemory, maxRulesMiB, "the default"},
		{"owner-rules", l.ownerRules, maxRulesMiB, "that of --rules-memory"},
		{"owner-bytes", l.ownerBytes, maxAssetsMiB, "no limit"},
	} {
		if given(flag.name) && (flag.value < 1 || flag.value > flag.most) {
			return fmt.Errorf("--%s is in MiB, and must be from 1 to %d, not %d: leave it out for %s",
				flag.name, flag.most, flag.value, flag.without)
		}
	}
	config.RulesMemory = int(cmp.Or(l.rulesMemory, defaultRulesMemory(memoryLimit))) << 20
	config.OwnerRules = int(l.ownerRules) << 20
	config.OwnerBytes = l.ownerBytes << 20
	return nil
}

// defaultRulesMemory gives rules half of the memory that requests leave. The other
// half is for rules that are being loaded, and for garbage.
func defaultRulesMemory(memoryLimit int64) (mib int64) {
	half := (memoryLimit>>20 - memoryForRequests) / 2
	return min(max(half, minDefaultRules), maxDefaultRules)
}

// warnOfOpenDisk warns if any number of owners may store any amount.
func warnOfOpenDisk(config *node.Config) {
	isPattern := func(owner capspec.Grantee) bool { return owner.DID() == "" }
	if config.OwnerBytes == 0 && slices.ContainsFunc(config.Owners, isPattern) {
		config.Log.Warn("--owners has a pattern and --owner-bytes is not set, so any one owner can fill the disk")
	}
}
