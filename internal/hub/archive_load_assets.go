package hub

import (
	"cmp"
	"context"
	"reflect"
	"strings"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const maxContentType = 255

// readArchivedPath takes a path only in the form in which it is stored.
func readArchivedPath(text string) (capspec.Path, error) {
	path, err := capspec.ParsePath("", text)
	if err != nil {
		return path, problem.At("/path", err)
	}
	if path.String() != text {
		return path, problem.Invalidf("/path", "%+.200q is not written as the hub writes a path", text)
	}
	return path, nil
}

func readArchivedKeys(document archive.Document) (keys capspec.Values, err error) {
	object, err := readObject("/keys", document)
	if err != nil {
		return keys, err
	}
	if err := keys.UnmarshalJSON(object); err != nil {
		return keys, problem.At("/keys", err)
	}
	return keys, checkKeysAt("/keys", keys)
}

// use counts bytes towards [Config.OwnerBytes].
func (l *loading) use(bytes int64) error {
	l.usage += bytes
	if limit := l.hub.OwnerBytes; limit > 0 && l.usage > limit {
		return errOverLimit("the archive's assets and objects are over the hub's limit of %s (--owner-bytes): "+
			"save it with fewer, or ask the hub's operator for more", inMiB(limit))
	}
	return nil
}

func (l *loading) loadObject(record *archive.Object) (err error) {
	var object store.Object
	if object.Path, err = readArchivedPath(record.Path); err != nil {
		return err
	}
	if err := checkObjectPath(object.Path); err != nil {
		return err
	}
	if object.Keys, err = readArchivedKeys(record.Keys); err != nil {
		return err
	}
	if err := l.use(object.Usage()); err != nil {
		return err
	}
	l.store.AddObject(&object)
	l.Objects++
	return nil
}

func (l *loading) loadAsset(ctx context.Context, record *archive.Asset) error {
	path, err := readArchivedPath(record.Path)
	if err != nil {
		return err
	}
	if err := cmp.Or(checkAssetPath(path), checkCounter("/version", record.Version, 1)); err != nil {
		return err
	}
	if record.Deleted {
		if !reflect.DeepEqual(record, &archive.Asset{Path: record.Path, Version: record.Version, Deleted: true}) {
			return problem.Invalidf("/deleted", "a deleted asset has only a path and a version")
		}
		l.store.AddDeletedAsset(path, record.Version)
		return nil
	}
	asset, err := readArchivedAsset(path, record)
	if err != nil {
		return err
	}
	if err := l.use(asset.Usage()); err != nil {
		return err
	}
	return l.loadContent(ctx, asset, record)
}

// readArchivedAsset returns an asset without what comes from its content.
func readArchivedAsset(path capspec.Path, record *archive.Asset) (*store.Asset, error) {
	if record.ID == nil || *record.ID == uuid.Nil || record.CreatedAt == nil || record.UpdatedAt == nil {
		return nil, problem.New(problem.Invalid, `an asset needs an "id", a "created_at" and an "updated_at"`)
	}
	breaksHeader := func(r rune) bool { return r > '~' || r < ' ' && r != '\t' }
	if record.ContentType == "" || strings.ContainsFunc(record.ContentType, breaksHeader) {
		return nil, problem.Invalidf("/content_type", "%.100q is not a media type", record.ContentType)
	}
	if record.Size < 0 || record.Size > MaxContent {
		return nil, problem.At("/size", problem.New(problem.TooLarge, "an asset has up to %s", inMiB(MaxContent)))
	}
	keys, err := readArchivedKeys(record.Keys)
	if err != nil {
		return nil, err
	}
	if hasHubKey(keys) {
		return nil, problem.Invalidf("/keys", "the hub sets %s, so they are not among the keys", strings.Join(hubKeys, ", "))
	}
	asset := &store.Asset{
		Path: path, Version: record.Version, ID: *record.ID, Author: record.Author, UpdatedBy: record.UpdatedBy,
		CreatedAt: *record.CreatedAt, UpdatedAt: *record.UpdatedAt, ContentType: record.ContentType,
		Size: record.Size, Keys: keys,
	}
	return asset, cmp.Or(
		checkLength("/content_type", record.ContentType, maxContentType),
		checkLength("/author", record.Author, maxArchivedText),
		checkLength("/updated_by", record.UpdatedBy, maxArchivedText),
	)
}

// loadContent stores an asset with the content that comes next. At most a page of content waits, or one asset.
func (l *loading) loadContent(ctx context.Context, asset *store.Asset, record *archive.Asset) (err error) {
	if l.unsent+asset.Size > store.MaxPageBytes {
		if err := l.flush(ctx); err != nil {
			return err
		}
	}
	if asset.Content, err = l.reader.Content(record, MaxContent); err != nil {
		return err
	}
	err = withCopies(ctx, l.call, asset.Size, func() error {
		asset.Opaque = jsonObject(asset.Content) == nil
		return nil
	})
	if err != nil {
		return err
	}
	l.store.AddAsset(asset)
	if name, inStore := storeOf(asset.Path); inStore {
		l.store.GrowStore(name, asset.Size)
	}
	l.unsent += asset.Size
	l.Assets++
	return nil
}
