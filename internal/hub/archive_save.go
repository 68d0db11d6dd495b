package hub

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/store"
)

// Save writes an archive of the owner's data as it is at one moment. If it fails half way, it
// calls explain for the words with which it marks what it has written as incomplete.
func (a *Archives) Save(ctx context.Context, call *Call, to io.Writer, explain func(error) string) error {
	if err := a.hub.AuthorizeSave(ctx, call); err != nil {
		return err
	}
	s := &saving{call: call}
	out := &watchedWriter{Writer: to}
	if err := a.saveRecords(ctx, s, out); err != nil {
		if out.isUsed {
			_ = s.writer.Fail(explain(err)) // The reader may be what has failed.
		}
		return fmt.Errorf("saving an archive: %w", err)
	}
	// The end comes after the slot is free, so that whoever has all of it can start the next.
	return s.writer.Finish()
}

// watchedWriter notes whether anything has been written.
type watchedWriter struct {
	io.Writer
	isUsed bool
}

func (w *watchedWriter) Write(data []byte) (int, error) {
	w.isUsed = true
	return w.Writer.Write(data)
}

// saving is one archive on its way out.
type saving struct {
	call     *Call
	snapshot store.Snapshot
	writer   *archive.Writer
	// contents has those of some assets in a row. It is used again for the next ones.
	contents []byte
}

func (a *Archives) saveRecords(ctx context.Context, s *saving, to io.Writer) error {
	owner := s.call.Owner
	leave, err := a.enter(ctx, owner)
	if err != nil {
		return err
	}
	defer leave()
	return a.hub.Store.Tree(owner).WithSnapshot(ctx, func(ctx context.Context, snapshot store.Snapshot) (err error) {
		s.snapshot = snapshot
		manifest := archive.Manifest{Owner: owner, SavedAt: clock(), Revision: snapshot.Revision}
		s.writer, err = archive.NewWriter(to, manifest)
		if err != nil {
			return err
		}
		return inOrder(ctx,
			saveAll(s, store.SpecRecords),
			saveAll(s, store.SpentIDRecords),
			saveAll(s, store.MemberRecords),
			saveAll(s, store.NameRecords),
			saveAll(s, store.HoldRecordRecords),
			saveAll(s, store.HoldSyncRecords),
			saveAll(s, store.ExtensionSecretRecords),
			saveAll(s, store.ClosedEndpointRecords),
			saveAll(s, store.ObjectRecords),
			s.saveAssets,
		)
	})
}

// inOrder runs steps until one fails.
func inOrder(ctx context.Context, steps ...func(context.Context) error) error {
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// saveAll returns the step that saves the records of one kind.
func saveAll[T any](s *saving, records store.Records[T]) func(context.Context) error {
	return func(ctx context.Context) error {
		write := func(page []T) error { return archive.Write(s.writer, records.Kind, page) }
		return records.EachPage(ctx, s.snapshot, write)
	}
}

func (s *saving) saveAssets(ctx context.Context) error {
	return store.AssetRecords.EachPage(ctx, s.snapshot, func(assets []archive.Asset) error {
		var ahead []byte
		return s.writer.WriteAssets(assets, func(index int) ([]byte, error) {
			size := assets[index].Size
			if int64(len(ahead)) < size {
				if err := s.readContents(ctx, assets[index:]); err != nil {
					return nil, err
				}
				ahead = s.contents
			}
			content := ahead[:size]
			ahead = ahead[size:]
			return content, nil
		})
	})
}

// readContents reads the content of the first asset, and of as many after it as fit in a page.
func (s *saving) readContents(ctx context.Context, assets []archive.Asset) error {
	first, last := assets[0], assets[0]
	bytes := first.Size
	for _, next := range assets[1:] {
		if bytes+next.Size > store.MaxPageBytes {
			break
		}
		bytes += next.Size
		last = next
	}
	err := withCopies(ctx, s.call, bytes, func() (err error) {
		buffer := slices.Grow(s.contents[:0], int(bytes))
		s.contents, err = s.snapshot.AppendContents(ctx, buffer, first.Path, last.Path)
		return err
	})
	if err == nil && int64(len(s.contents)) != bytes {
		return fmt.Errorf("the assets from %q to %q do not have their stored sizes", first.Path, last.Path)
	}
	return err
}
