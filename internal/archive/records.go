package archive

import (
	"bytes"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Format is the version that is written, and the latest that is read.
const Format = 1

// Manifest is the first entry.
type Manifest struct {
	Format  int         `json:"format"`
	Owner   capspec.DID `json:"owner"`
	SavedAt time.Time   `json:"saved_at"`
	// Revision is that of the owner's rules. Subscribers to changes of rules have seen it as a version.
	Revision int64 `json:"revision"`
}

// Kind is a kind of record. Its value is the folder that has the records.
type Kind[T any] string

// The kinds, in the order in which an archive has them.
const (
	Specs            Kind[Spec]            = "specs"
	SpentIDs         Kind[SpentID]         = "spent-ids"
	Members          Kind[Member]          = "members"
	Names            Kind[Name]            = "names"
	HoldRecords      Kind[HoldRecord]      = "hold-records"
	HoldSyncs        Kind[HoldSync]        = "hold-syncs"
	ExtensionSecrets Kind[ExtensionSecret] = "extension-secrets"
	ClosedEndpoints  Kind[ClosedEndpoint]  = "closed-endpoints"
	Objects          Kind[Object]          = "objects"
	Assets           Kind[Asset]           = "assets"
)

// Secrets are what requests are signed with: the current secret, and for a while the one before it.
type Secrets struct {
	Secret         []byte     `json:"secret"`
	OldSecret      []byte     `json:"old_secret,omitzero"`
	OldSecretUntil *time.Time `json:"old_secret_until,omitzero"`
}

// Spec is a spec as it is stored, whether it can be read or not.
type Spec struct {
	ID       uuid.UUID `json:"cap_id"`
	Position int64     `json:"position"`
	Document Document  `json:"spec"`
	Secrets
}

// SpentID is the id of a deleted spec.
type SpentID struct {
	ID uuid.UUID `json:"cap_id"`
}

// Member is one member's place in a team.
type Member struct {
	Team      string     `json:"team"`
	Member    string     `json:"member"`
	ExpiresAt *time.Time `json:"expires_at,omitzero"`
	Source    string     `json:"source,omitzero"`
}

// Name is what a DID is called.
type Name struct {
	DID  string `json:"did"`
	Name string `json:"name"`
}

// HoldRecord is a crew, barred or captain record.
type HoldRecord struct {
	Hold   string   `json:"hold"`
	Kind   string   `json:"kind"`
	Key    string   `json:"rkey"`
	Synced bool     `json:"synced,omitzero"`
	Record Document `json:"record"`
}

// HoldSync is when a hold is synced, from where, and how the last sync went.
type HoldSync struct {
	Hold string `json:"hold"`
	// Every is 0 without a schedule.
	Every  time.Duration `json:"every,omitzero"`
	NextAt *time.Time    `json:"next_at,omitzero"`
	// From is the repository that a sync reads, and RecordsFrom the one that the synced
	// records came from. Empty is the owner's.
	From        string     `json:"from,omitzero"`
	RecordsFrom string     `json:"records_from,omitzero"`
	LastAt      *time.Time `json:"last_at,omitzero"`
	LastError   string     `json:"last_error,omitzero"`
}

// ExtensionSecret has the secrets of the extension at a path.
type ExtensionSecret struct {
	Path string `json:"path"`
	Secrets
}

// ClosedEndpoint is a callback's target that has answered 410.
type ClosedEndpoint struct {
	CapID  uuid.UUID `json:"cap_id"`
	Target string    `json:"target"`
}

// Object has the control keys of a resource that another service holds.
type Object struct {
	Path string   `json:"path"`
	Keys Document `json:"keys"`
}

// Asset is an asset without its content. One that is deleted has only a path and a version.
type Asset struct {
	Path        string     `json:"path"`
	Version     int64      `json:"version"`
	Deleted     bool       `json:"deleted,omitzero"`
	ID          *uuid.UUID `json:"id,omitzero"`
	Author      string     `json:"author,omitzero"`
	UpdatedBy   string     `json:"updated_by,omitzero"`
	CreatedAt   *time.Time `json:"created_at,omitzero"`
	UpdatedAt   *time.Time `json:"updated_at,omitzero"`
	ContentType string     `json:"content_type,omitzero"`
	Size        int64      `json:"size,omitzero"`
	Keys        Document   `json:"keys,omitzero"`
	// File is the entry that has the content. [Writer.WriteAssets] sets it.
	File string `json:"file,omitzero"`
}

// Document is stored JSON, which must come back byte for byte. It is written as itself
// if it is a compact object, and otherwise as a string.
type Document []byte

// MarshalJSON writes the document or its text.
func (d Document) MarshalJSON() ([]byte, error) {
	v, err := jsondoc.Read(d)
	if err == nil && v.Kind() == jsondoc.Object && bytes.Equal(v.Compact(), d) {
		return d, nil
	}
	return json.Marshal(string(d))
}

// UnmarshalJSON reads what [Document.MarshalJSON] writes.
func (d *Document) UnmarshalJSON(data []byte) error {
	if v := jsondoc.Value(data); v.Kind() == jsondoc.String {
		*d = Document(v.Text())
	} else {
		*d = bytes.Clone(data)
	}
	return nil
}

var (
	writeOptions = json.JoinOptions(jsontext.PreserveRawStrings(true), json.WithMarshalers(json.JoinMarshalers(
		json.MarshalFunc(func(t time.Time) ([]byte, error) { return t.UTC().MarshalJSON() }),
		json.MarshalFunc(func(d time.Duration) ([]byte, error) { return jsondoc.Quote(d.String()), nil }),
	)))
	// A member that is not known could be a restriction, so it is not passed over.
	readOptions = json.JoinOptions(json.RejectUnknownMembers(true), json.WithUnmarshalers(json.JoinUnmarshalers(
		readText(capspec.ParseTime), readText(time.ParseDuration),
	)))
)

func readText[T any](parse func(string) (T, error)) *json.Unmarshalers {
	return json.UnmarshalFunc(func(data []byte, into *T) (err error) {
		*into, err = jsondoc.Parse(jsondoc.Value(data), parse)
		return err
	})
}
