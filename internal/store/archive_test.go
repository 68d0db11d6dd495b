package store

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/pgtest"
)

// savedBy has the statement that saves each of archivedTables.
var savedBy = map[string]string{
	"specs": SpecRecords.sql, "team_members": MemberRecords.sql, "names": NameRecords.sql,
	"hold_records": HoldRecordRecords.sql, "hold_syncs": HoldSyncRecords.sql,
	"extension_secrets": ExtensionSecretRecords.sql, "closed_endpoints": ClosedEndpointRecords.sql,
	"objects": ObjectRecords.sql, "assets": AssetRecords.sql,
}

// notInRecords says why a table, or a column, is in no record of an archive.
var notInRecords = map[string]string{
	"assets.content":  "it is a file of its own",
	"owners.revision": "it is in the manifest",
	"owners.did":      "it is in the manifest",

	"specs.prefix specs.grantee specs.inline_keys specs.parent specs.delegator specs.source": "made from the document",
	"control_keys assets.terms assets.filed objects.terms objects.filed":                     "made from the keys",
	"store_usage assets.opaque": "made from the content",
	"names.folded":              "made from the name",
	"owners.positions":          "made from the specs",
	"hold_syncs.did":            "it is the owner",
	"owner_usage specs.delegations specs.delegations_counted_at": "counted anew when it is needed",

	"revisions owners.revision_stamp specs.revision team_members.revision": "a load is one new revision",
	"team_members.removed": "it only tells nodes of a change",
	"owners.erasure":       "nothing is saved during one",
	"owners.reserve_used":  "it is about one hub's limit",
	"hold_syncs.begun hold_syncs.applied hold_syncs.applied_copy": "they order one hub's syncs",
	"audit audit_heads": "the trail is what one hub has seen, and no owner may write it",
	"requests":          "requesters ask one hub, and wait for its answer",
	"deliveries paused_endpoints reported_events": "the hub that saw an event delivers it",
	"handoffs": "its tokens are for one hub, and for a minute",
}

func TestEveryColumnOfAnOwnerIsArchivedOrHasAReason(t *testing.T) {
	t.Parallel()
	require.ElementsMatch(t, archivedTables, slices.Collect(maps.Keys(savedBy)))
	s := mustOpen(t, pgtest.URL(t))
	rows, _ := s.pool.Query(t.Context(), `
		SELECT table_name || '.' || column_name FROM information_schema.columns
		WHERE table_schema = current_schema() AND column_name <> 'owner' AND table_name IN (
			SELECT table_name FROM information_schema.columns
			WHERE table_schema = current_schema() AND column_name = 'owner')`)
	columns, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)

	isUsed := map[string]bool{}
	for names := range notInRecords {
		for name := range strings.FieldsSeq(names) {
			isUsed[name] = false
		}
	}
	for _, name := range columns {
		table, column, _ := strings.Cut(name, ".")
		selected, _, _ := strings.Cut(savedBy[table], "FROM")
		words := strings.FieldsFunc(selected, func(r rune) bool { return r != '_' && (r < 'a' || r > 'z') })
		isCovered := slices.Contains(words, column)
		for _, excused := range []string{table, name} {
			if _, found := isUsed[excused]; found {
				isUsed[excused], isCovered = true, true
			}
		}
		require.True(t, isCovered, "%s is not archived: save and load it, or say in notInRecords why not", name)
	}
	for name, used := range isUsed {
		require.True(t, used, "%s is no longer there", name)
	}
}
