package archive

import (
	"fmt"
	"io"

	"github.com/go-json-experiment/json"
)

// A page is an entry with records of one kind, one a line. It ends once it has
// pageBytes, and so stays within what a reader takes.
const (
	pageBytes      = 1 << 20
	maxPageBytes   = 2 << 20
	maxPageRecords = 1000
)

func pageName(folder string, number int) string { return fmt.Sprintf("%s/%06d.jsonl", folder, number) }

// Writer writes an archive. The kinds of record must come in their order.
type Writer struct {
	entries *entryWriter
	// pages counts those of each folder, and files the contents of assets.
	pages map[string]int
	files int64
}

// NewWriter starts an archive. It sets the manifest's format.
func NewWriter(to io.Writer, manifest Manifest) (*Writer, error) {
	manifest.Format = Format
	data, err := json.Marshal(manifest, writeOptions)
	if err != nil {
		return nil, err
	}
	w := &Writer{entries: newEntryWriter(to, manifest.SavedAt), pages: map[string]int{}}
	return w, w.entries.write(manifestName, append(data, '\n'))
}

// Write adds records of any kind but [Assets].
func Write[T any](w *Writer, kind Kind[T], records []T) error {
	for len(records) > 0 {
		written, err := writePage(w, kind, records)
		if err != nil {
			return err
		}
		records = records[written:]
	}
	return nil
}

// writePage writes as many of the first records as one page takes.
func writePage[T any](w *Writer, kind Kind[T], records []T) (written int, err error) {
	var page []byte
	for written < min(len(records), maxPageRecords) && len(page) < pageBytes {
		line, err := json.Marshal(records[written], writeOptions)
		if err != nil {
			return 0, fmt.Errorf("writing a record of %s: %w", kind, err)
		}
		page = append(append(page, line...), '\n')
		written++
	}
	folder := string(kind)
	w.pages[folder]++
	return written, w.entries.write(pageName(folder, w.pages[folder]), page)
}

// WriteAssets adds assets. It calls content with the index of each one that is not deleted, in their order.
func (w *Writer) WriteAssets(assets []Asset, content func(index int) ([]byte, error)) error {
	for i := range assets {
		if !assets[i].Deleted {
			w.files++
			assets[i].File = fileName(assets[i].Path, w.files)
		}
	}
	for next := 0; next < len(assets); {
		written, err := writePage(w, Assets, assets[next:])
		if err != nil {
			return err
		}
		for end := next + written; next < end; next++ {
			if assets[next].Deleted {
				continue
			}
			data, err := content(next)
			if err != nil {
				return err
			}
			if err := w.entries.write(assets[next].File, data); err != nil {
				return err
			}
		}
	}
	return nil
}

// Finish makes the archive whole.
func (w *Writer) Finish() error { return w.entries.finish() }

// Fail ends the archive so that no reader takes it for whole, and tells the reader why.
func (w *Writer) Fail(why string) error { return w.entries.fail(why) }
