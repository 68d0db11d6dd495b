package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

// RecordKind is one of a hold's two lists.
type RecordKind string

// The lists of a hold.
const (
	Crew   RecordKind = "crew"
	Barred RecordKind = "barred"
)

// Record is a crew or barred record. It has either Member or MemberPattern.
type Record struct {
	Member capspec.DID `json:"member,omitempty"`
	// MemberPattern is "*", a handle glob, or "pds:" and a URL.
	MemberPattern string `json:"memberPattern,omitempty"`
	// Role is for a crew record. Where it has Permissions, those decide instead.
	Role        crudx.Role `json:"role,omitempty"`
	Permissions []string   `json:"permissions,omitzero"`
	// Reason is for a barred record.
	Reason string `json:"reason,omitempty"`
	// ExpiresAt is an RFC 3339 time, or empty.
	ExpiresAt string `json:"expiresAt,omitempty"`
}

// recordOf reads a stored record leniently, since a record may hold members of any
// name and type. It takes a member only if its name, in the same letter case, and its
// type are those of a field of [Record].
func recordOf(v jsondoc.Value) Record {
	text := func(name string) string {
		if member := v.Member(name); member.Kind() == jsondoc.String {
			return member.Text()
		}
		return ""
	}
	record := Record{
		Member: capspec.DID(text("member")), MemberPattern: text("memberPattern"),
		Role: crudx.Role(text("role")), Reason: text("reason"), ExpiresAt: text("expiresAt"),
	}
	var permissions []string
	if json.Unmarshal(v.Member("permissions"), &permissions) == nil {
		record.Permissions = permissions
	}
	return record
}

// ListedRecord is a record in its list.
type ListedRecord struct {
	Key string `json:"rkey"`
	// Synced says that it came from a PDS.
	Synced bool   `json:"synced"`
	Value  Record `json:"value"`
}

// holdCall is a call below a hold. Its parts come from users, so none may hold a slash.
func holdCall(method, hold string, parts ...string) call {
	return segmentsCall(method, append([]string{"holds", hold}, parts...)...)
}

// Records lists a hold's crew or its barred, by key.
func (c *Client) Records(ctx context.Context, hold string, kind RecordKind) iter.Seq2[ListedRecord, error] {
	first := holdCall(http.MethodGet, hold, string(kind))
	first.query = query("limit", "1000")
	type rawRecord struct {
		Key    string          `json:"rkey"`
		Synced bool            `json:"synced"`
		Value  json.RawMessage `json:"value"`
	}
	return func(yield func(ListedRecord, error) bool) {
		for raw, err := range pages[rawRecord](ctx, c, first) {
			if !yield(ListedRecord{Key: raw.Key, Synced: raw.Synced, Value: recordOf(jsondoc.Value(raw.Value))}, err) {
				return
			}
		}
	}
}

// PutRecord stores a record under a key, and with it the specs that it stands for.
func (c *Client) PutRecord(ctx context.Context, hold string, kind RecordKind, key string, record Record) error {
	_, err := exchange[Record](ctx, c, holdCall(http.MethodPut, hold, string(kind), key), record)
	return err
}

// DeleteRecord deletes a record and its specs.
func (c *Client) DeleteRecord(ctx context.Context, hold string, kind RecordKind, key string) error {
	return c.do(ctx, holdCall(http.MethodDelete, hold, string(kind), key))
}

// DeleteSyncedRecord deletes a record that came from the PDS. If a record that was
// made at the hub has the same key, [Client.DeleteRecord] would delete that one.
func (c *Client) DeleteSyncedRecord(ctx context.Context, hold string, kind RecordKind, key string) error {
	call := holdCall(http.MethodDelete, hold, string(kind), key)
	call.query = query("synced", "true")
	return c.do(ctx, call)
}

// Captain opens a hold to everyone.
type Captain struct {
	// Public lets anyone read, with or without a token.
	Public bool `json:"public"`
	// AllowAllCrew gives every authenticated caller the role write.
	AllowAllCrew bool `json:"allowAllCrew"`
}

// PutCaptain stores a hold's captain record.
func (c *Client) PutCaptain(ctx context.Context, hold string, captain Captain) error {
	_, err := exchange[Captain](ctx, c, holdCall(http.MethodPut, hold, "captain"), captain)
	return err
}

// Synced is what a sync did, counted in records.
type Synced struct {
	Added     int `json:"added"`
	Updated   int `json:"updated"`
	Removed   int `json:"removed"`
	Unchanged int `json:"unchanged"`
	// Remarks name the records that were skipped, or used only in part.
	Remarks []Remark `json:"remarks"`
}

// Remark says what is wrong with a record in a PDS. One without a Key is about the sync as a whole.
type Remark struct {
	Kind   RecordKind `json:"kind"`
	Key    string     `json:"rkey"`
	Detail string     `json:"detail"`
}

// Sync makes a hold's records match those in the owner's PDS, or in the repository that was last
// named for the hold. Records made at the hub stay.
func (c *Client) Sync(ctx context.Context, hold string) (Synced, error) {
	return receive[Synced](ctx, c, holdCall(http.MethodPost, hold, "sync"))
}

// SyncFrom is like [Client.Sync] for the repository of from, such as an ATCR hold's own did:web.
// It takes the captain record too. The hub remembers from for the hold's later syncs.
func (c *Client) SyncFrom(ctx context.Context, hold string, from capspec.DID) (Synced, error) {
	return exchange[Synced](ctx, c, holdCall(http.MethodPost, hold, "sync"), map[string]capspec.DID{"from": from})
}

// ScheduleSync has the hub sync a hold at an interval, or with 0 no longer.
func (c *Client) ScheduleSync(ctx context.Context, hold string, every time.Duration) error {
	if every == 0 {
		return c.do(ctx, holdCall(http.MethodDelete, hold, "sync"))
	}
	schedule := map[string]string{"every": every.String()}
	_, err := exchange[struct{}](ctx, c, holdCall(http.MethodPut, hold, "sync"), schedule)
	return err
}

// ScheduleSyncFrom has the hub do what [Client.SyncFrom] does at an interval.
// [Client.ScheduleSync] with 0 ends that.
func (c *Client) ScheduleSyncFrom(ctx context.Context, hold string, from capspec.DID, every time.Duration) error {
	schedule := map[string]string{"every": every.String(), "from": string(from)}
	_, err := exchange[struct{}](ctx, c, holdCall(http.MethodPut, hold, "sync"), schedule)
	return err
}
