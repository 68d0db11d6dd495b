package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// Reader reads an archive, one kind of record after the other. Nothing that it
// has given may be relied on until [Reader.Finish] has checked the digest.
type Reader struct {
	Manifest Manifest
	entries  *entryReader
	// files counts the contents of assets.
	files int64
	// recordBytes is the size of the pages so far.
	recordBytes int64
}

// RecordBytes returns the size of all records that have been read, without the contents of assets.
func (r *Reader) RecordBytes() int64 { return r.recordBytes }

// NewReader reads the manifest.
func NewReader(from io.Reader) (*Reader, error) {
	entries, err := openEntries(from)
	if err != nil {
		return nil, err
	}
	data, err := entries.read(maxNoteBytes)
	if err != nil {
		return nil, err
	}
	r := &Reader{entries: entries}
	return r, locate(manifestName, r.Manifest.read(data))
}

func (m *Manifest) read(data []byte) error {
	// A later format may have other members, so its number is read first.
	var stated struct {
		Format int `json:"format"`
	}
	if err := json.Unmarshal(data, &stated); err != nil || stated.Format < 1 {
		return invalid(`it does not say which "format" the archive has`)
	}
	if stated.Format > Format {
		return invalid("the archive has format %d, and this hub reads up to %d: load it on a later version",
			stated.Format, Format)
	}
	if err := decode(data, m); err != nil {
		return err
	}
	_, err := capspec.ParseDID(string(m.Owner))
	return problem.At("/owner", err)
}

func decode[T any](data []byte, into *T) error {
	err := json.Unmarshal(data, into, readOptions)
	if err == nil {
		return nil
	}
	if _, err := jsondoc.ReadWrapper(data); err != nil {
		return invalid("it is damaged: %v", err)
	}
	wrong, ok := errors.AsType[*json.SemanticError](err)
	switch {
	case ok && errors.Is(err, json.ErrUnknownName):
		return invalid("the member %.100q is not known in this format", wrong.JSONPointer.LastToken())
	case ok && wrong.JSONPointer != "":
		return invalid("the member %.100q does not have a value of its kind", wrong.JSONPointer.LastToken())
	}
	return invalid("it is not a JSON object")
}

// locate says where in the archive a fault lies. Any other error stays as it is.
func locate(place string, err error) error {
	code := problem.CodeOf(err)
	if code != problem.Invalid && code != problem.TooLarge {
		return err
	}
	return problem.New(code, "%s: %v", place, err)
}

// Read calls each for all records of a kind, and endPage after those of each page. Their
// problems get the place in the archive.
func Read[T any](r *Reader, kind Kind[T], each func(*T) error, endPage func() error) error {
	for number := 1; r.entries.next.Name == pageName(string(kind), number); number++ {
		name := r.entries.next.Name
		page, err := r.entries.read(maxPageBytes)
		if err != nil {
			return err
		}
		r.recordBytes += int64(len(page))
		if err := readPage(name, page, each); err != nil {
			return err
		}
		if err := endPage(); err != nil {
			return locate(name, err)
		}
	}
	return nil
}

func readPage[T any](name string, page []byte, each func(*T) error) error {
	number := 0
	for line := range bytes.Lines(page) {
		number++
		if number > maxPageRecords {
			return problem.New(problem.TooLarge, "%s has over %d records", name, maxPageRecords)
		}
		var record T
		err := decode(line, &record)
		if err == nil {
			err = each(&record)
		}
		if err != nil {
			return locate(fmt.Sprintf("%s, line %d", name, number), err)
		}
	}
	return nil
}

// Content returns that of the asset which [Read] has just given, if it has up to limit bytes.
// It must be called for each asset that is not deleted.
func (r *Reader) Content(asset *Asset, limit int64) ([]byte, error) {
	r.files++
	switch next := r.entries.next; {
	case !isFileName(asset.File, r.files):
		return nil, invalid("%.200q cannot be the name of content number %d", asset.File, r.files)
	case next.Name != asset.File:
		return nil, invalid("the archive has %.200q where %.200q belongs, so %s", next.Name, asset.File, advicePacked)
	case next.Size != asset.Size:
		return nil, invalid("%.200q has %d bytes and not %d, so it was altered", next.Name, next.Size, asset.Size)
	}
	return r.entries.read(limit)
}

// Finish returns an error unless all entries have been read, and the archive is whole and unaltered.
func (r *Reader) Finish() error {
	if name := r.entries.next.Name; name != digestName {
		return invalid("the archive's entry %.200q is unknown, repeated or out of order, so %s", name, advicePacked)
	}
	return r.entries.finish()
}
