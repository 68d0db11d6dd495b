package pgtest

import (
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// watchSettings have the coordinator log each two-phase commit, and each statement that it
// cannot pass to one shard as a whole.
var watchSettings = []string{
	"citus.log_remote_commands=on",
	"citus.grep_remote_commands=PREPARE TRANSACTION%",
	"citus.multi_task_query_log_level=log",
	"log_min_messages=debug1",
	"log_min_error_statement=debug1",
	"client_min_messages=warning",
	"log_line_prefix=[%d|%a] ",
}

// readsOneOwner matches a query that compares the owner with an argument. A write to several shards shows
// as a two-phase commit instead, since Citus also logs the generic plan that it makes for one and never uses.
var readsOneOwner = regexp.MustCompile(`(?s)^\s*(SELECT|WITH|\().*owner = \$\d`)

// RequireSingleShards fails the test, as it ends, if a hub has meanwhile made a two-phase commit in
// the Citus database at url, or sent a statement about one owner to several shards. It leaves out
// migrations, and the connections of the test itself.
func RequireSingleShards(tb testing.TB, url string) {
	tb.Helper()
	log, err := os.Open(runningCluster(tb).coordinator().pg.LogFile())
	require.NoError(tb, err)
	_, err = log.Seek(0, io.SeekEnd)
	require.NoError(tb, err)
	prefix := "[" + databaseOf(tb, url) + "|caphub] "
	tb.Cleanup(func() {
		defer log.Close()
		text, err := io.ReadAll(log)
		require.NoError(tb, err)
		for fault := range shardFaults(string(text), prefix) {
			tb.Errorf("pgtest: %s\n(package store's documentation says how to keep a statement on one shard)", fault)
		}
	})
}

// shardFaults reads the entries of a log that have a prefix. A message's statement follows it as an entry of its own.
func shardFaults(log, prefix string) map[string]bool {
	faults := map[string]bool{}
	var message string
	for _, entry := range strings.Split("\n"+log, "\n"+prefix)[1:] {
		entry, _, _ = strings.Cut(entry, "\n[")
		kind, text, _ := strings.Cut(entry, ":  ")
		switch {
		case strings.HasPrefix(text, "issuing PREPARE TRANSACTION"):
			faults["the hub made a two-phase commit"] = true
			message = text
		case kind == "DETAIL", kind == "HINT", kind == "CONTEXT":
		case kind != "STATEMENT":
			message = text
		case strings.HasPrefix(message, "Collecting INSERT"), strings.HasPrefix(message, "generating subplan"):
			faults["this statement's rows went through the coordinator: "+text] = true
		case strings.HasPrefix(message, "multi-task query") && readsOneOwner.MatchString(text):
			faults["this statement went to several shards: "+text] = true
		}
	}
	return faults
}
