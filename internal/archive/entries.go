package archive

import (
	"archive/tar"
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"
	"time"

	"github.com/caphub/caphub/internal/problem"
)

const (
	manifestName = "caphub-archive.json"
	// digestName is the last entry. It has the digest of the others.
	digestName = "sha256.txt"
	// failureName ends what a failed save has written, and is itself cut off.
	failureName = "SAVE-FAILED.txt"

	blockBytes = 512
	// trailerBytes of zeros end a tar. Some programs pad it further, to a whole record.
	trailerBytes    = 2 * blockBytes
	maxPaddingBytes = 1 << 20
	// maxNoteBytes bounds the three entries above.
	maxNoteBytes = 16 << 10
	bufferBytes  = 32 << 10
)

// digest is the SHA-256 of the lines that sha256sum prints for the entries, in their order.
type digest struct{ hash.Hash }

func (d digest) add(name string, sum []byte) { fmt.Fprintf(d, "%x  %s\n", sum, name) }

func (d digest) text() string { return hex.EncodeToString(d.Sum(nil)) + "\n" }

// entryWriter writes the entries of a tar, and their digest.
type entryWriter struct {
	buffer  *bufio.Writer
	tar     *tar.Writer
	digest  digest
	savedAt time.Time
}

func newEntryWriter(to io.Writer, savedAt time.Time) *entryWriter {
	buffer := bufio.NewWriterSize(to, bufferBytes)
	return &entryWriter{buffer: buffer, tar: tar.NewWriter(buffer), digest: digest{sha256.New()}, savedAt: savedAt}
}

func (w *entryWriter) begin(name string, size int) error {
	return w.tar.WriteHeader(&tar.Header{
		Typeflag: tar.TypeReg, Name: name, Size: int64(size), Mode: 0o600, ModTime: w.savedAt.Truncate(time.Second),
	})
}

func (w *entryWriter) write(name string, data []byte) error {
	sum := sha256.Sum256(data)
	w.digest.add(name, sum[:])
	if err := w.begin(name, len(data)); err != nil {
		return err
	}
	_, err := w.tar.Write(data)
	return err
}

func (w *entryWriter) finish() error {
	if err := w.write(digestName, []byte(w.digest.text())); err != nil {
		return err
	}
	if err := w.tar.Close(); err != nil {
		return err
	}
	return w.buffer.Flush()
}

// fail ends the tar within an entry. One that ends between two would look whole to tar itself.
func (w *entryWriter) fail(why string) error {
	if err := w.begin(failureName, len(why)+trailerBytes); err != nil {
		return err
	}
	if _, err := io.WriteString(w.tar, why); err != nil {
		return err
	}
	return w.buffer.Flush()
}

// source counts the bytes of an archive, and remembers why no more came.
type source struct {
	from  io.Reader
	bytes int64
	err   error
}

func (s *source) Read(into []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.from.Read(into)
	s.bytes += int64(n)
	s.err = err
	return n, err
}

// entryReader reads the entries of a tar, and checks them against their digest.
type entryReader struct {
	source *source
	tar    *tar.Reader
	digest digest
	// next is the entry whose content comes next.
	next *tar.Header
}

const advicePacked = "it has been unpacked and packed again, or changed: use the file as it was saved"

func invalid(format string, args ...any) error { return problem.New(problem.Invalid, format, args...) }

// openEntries reads up to the content of the manifest.
func openEntries(from io.Reader) (*entryReader, error) {
	buffer := bufio.NewReaderSize(from, bufferBytes)
	start, err := buffer.Peek(blockBytes)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	if err := refuseOtherFile(start); err != nil {
		return nil, err
	}
	r := &entryReader{source: &source{from: buffer}, digest: digest{sha256.New()}}
	r.tar = tar.NewReader(r.source)
	if err := r.advance(); err != nil {
		return nil, err
	}
	if r.next.Name != manifestName {
		return nil, invalid("the tar starts with %.200q and not with %q, so it is no archive of a hub, or %s",
			r.next.Name, manifestName, advicePacked)
	}
	return r, nil
}

// GzipMark is what a file starts with that gzip has compressed.
const GzipMark = "\x1f\x8b"

var compressors = map[string]string{
	GzipMark: "gzip", "\x28\xb5\x2f\xfd": "zstd", "\xfd7zXZ": "xz", "BZh": "bzip2", "PK\x03\x04": "zip",
}

// refuseOtherFile says what a file is that does not start as a tar does.
func refuseOtherFile(start []byte) error {
	const magicOffset = 257
	text := string(start)
	if len(text) > magicOffset && strings.HasPrefix(text[magicOffset:], "ustar") {
		return nil
	}
	for mark, compressor := range compressors {
		if strings.HasPrefix(text, mark) {
			return invalid("the archive is compressed with %s: uncompress it first", compressor)
		}
	}
	for _, byteOrderMark := range []string{"\xff\xfe", "\xfe\xff", "\xef\xbb\xbf"} {
		if strings.HasPrefix(text, byteOrderMark) {
			return invalid(`the file was saved as text, as by an editor or by ">" in PowerShell, ` +
				"which spoils an archive: save it again, straight to a file")
		}
	}
	switch {
	case text == "":
		return invalid("the archive is empty: see whether its save has failed")
	case len(text) < blockBytes && strings.HasPrefix(manifestName, text[:min(len(text), len(manifestName))]):
		return errCutOff(int64(len(text)))
	}
	return invalid(`the file is no tar: give one that "caphub archive save" or GET archive has made`)
}

func errCutOff(bytes int64) error {
	return invalid("the archive is cut off after %d bytes: copy or save it again", bytes)
}

// explain turns an error of the tar into one for a person. A failure to get the bytes stays as it is.
func (r *entryReader) explain(err error) error {
	switch cause := r.source.err; {
	case errors.Is(cause, io.EOF), errors.Is(cause, io.ErrUnexpectedEOF):
		return errCutOff(r.source.bytes)
	case cause != nil:
		return cause
	case errors.Is(err, io.EOF):
		return invalid("the archive ends without %q, so %s", digestName, advicePacked)
	}
	return invalid("the archive is damaged near byte %d (%v): copy or save it again", r.source.bytes, err)
}

// advance reads the header of the next entry.
func (r *entryReader) advance() (err error) {
	if r.next, err = r.tar.Next(); err != nil {
		return r.explain(err)
	}
	_, hasHoles := r.next.PAXRecords["GNU.sparse.size"]
	_, hasLaterHoles := r.next.PAXRecords["GNU.sparse.major"]
	if r.next.Typeflag != tar.TypeReg || hasHoles || hasLaterHoles || r.next.PAXRecords["GNU.sparse.map"] != "" {
		return invalid("the archive has %.200q, which is a folder, a link or something else than a plain file, so %s",
			r.next.Name, advicePacked)
	}
	if r.next.Name == failureName {
		why, _ := io.ReadAll(io.LimitReader(r.tar, maxNoteBytes)) // It is always cut off.
		return invalid("the archive is incomplete, because the hub failed while saving it: %.500q", why)
	}
	return nil
}

// content returns that of the next entry, which may have up to limit bytes.
func (r *entryReader) content(limit int64) ([]byte, error) {
	if r.next.Size > limit {
		return nil, problem.New(problem.TooLarge, "the archive's entry %.200q has %d bytes, and the limit is %d",
			r.next.Name, r.next.Size, limit)
	}
	data := make([]byte, r.next.Size)
	if _, err := io.ReadFull(r.tar, data); err != nil {
		return nil, r.explain(err)
	}
	return data, nil
}

// read returns the content of the next entry, and moves on to the one after it.
func (r *entryReader) read(limit int64) ([]byte, error) {
	data, err := r.content(limit)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(data)
	r.digest.add(r.next.Name, sum[:])
	return data, r.advance()
}

// skip is like read for content that is not needed.
func (r *entryReader) skip() error {
	sum := sha256.New()
	if _, err := io.Copy(sum, r.tar); err != nil {
		return r.explain(err)
	}
	r.digest.add(r.next.Name, sum.Sum(nil))
	return r.advance()
}

// finish reads the digest, which must be the next entry, and the rest of the file.
func (r *entryReader) finish() error {
	stated, err := r.content(maxNoteBytes)
	if err != nil {
		return err
	}
	if string(stated) != r.digest.text() {
		return invalid("the archive does not have the digest in its %q, so it was altered or damaged: "+
			"use the file as it was saved", digestName)
	}
	end := (r.source.bytes+blockBytes-1)/blockBytes*blockBytes + trailerBytes
	rest, err := io.ReadAll(io.LimitReader(r.source, maxPaddingBytes))
	switch {
	case err != nil, r.source.bytes < end:
		return r.explain(err)
	case len(rest) == maxPaddingBytes, len(bytes.TrimLeft(rest, "\x00")) > 0:
		return invalid("the archive goes on after its last entry, %q: use the file as it was saved", digestName)
	}
	return nil
}

// Verify reads an archive of any format to its end, and returns an error unless it is whole and unaltered.
func Verify(from io.Reader) error {
	r, err := openEntries(from)
	if err != nil {
		return err
	}
	for r.next.Name != digestName {
		if err := r.skip(); err != nil {
			return err
		}
	}
	return r.finish()
}
