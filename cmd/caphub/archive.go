package main

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/archive"
)

func (a *app) archiveCommand() *cobra.Command {
	return parentCommand("archive", "Take all of an owner's data along, to another hub or another DID",
		a.hubCommand("save FILE", `Save the owner's assets, rules and secrets as a tar

Only the owner may. The file appears once it is whole and verified, only you can
read it, and it replaces no other. With "-" for FILE, it goes to standard output.`, a.saveArchive),
		a.hubCommand("load FILE", `Load an archive into the owner's empty tree, all of it or nothing

The archive may be of another owner, and may be compressed with gzip. With "-"
for FILE, it is read from standard input.`, a.loadArchive),
	)
}

func (a *app) saveArchive(ctx context.Context, hub *client.Client, args []string) error {
	name := args[0]
	progress := newProgress("saved", 0)
	save := func(f *os.File) error {
		defer progress.end()
		return hub.SaveArchive(ctx, io.MultiWriter(f, progress))
	}
	if name == "-" {
		if isTerminal(os.Stdout) {
			return errors.New("an archive is binary and holds secrets, so it is not written to a terminal: " +
				"redirect the output, or name a file")
		}
		return save(os.Stdout) // A result would become part of the archive.
	}
	err := createBackupFile(name, save)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and an archive replaces nothing: choose another name", name)
	}
	if err != nil {
		return fmt.Errorf("%s was not saved: %w", name, err)
	}
	result := struct {
		Saved string `json:"saved"`
		Bytes int64  `json:"bytes"`
	}{name, progress.moved()}
	return printResult(a, result, fmt.Sprintf("saved %s (%s)", name, byteSize(result.Bytes)))
}

func (a *app) loadArchive(ctx context.Context, hub *client.Client, args []string) error {
	file, size, err := openArchive(args[0])
	if err != nil {
		return err
	}
	defer file.Close()
	progress := newProgress("sent", size)
	from, err := uncompressed(io.TeeReader(file, progress))
	if err != nil {
		return err
	}
	loaded, err := hub.LoadArchive(ctx, from)
	progress.end()
	if err != nil {
		return err
	}
	for _, text := range loaded.Notes {
		note("%s", text)
	}
	return printResult(a, loaded, fmt.Sprintf("loaded the archive of %s: assets %d, objects %d, specs %d, members %d",
		loaded.From, loaded.Assets, loaded.Objects, loaded.Specs, loaded.Members))
}

// openArchive returns the named file or standard input, with its size if that is known.
func openArchive(name string) (file *os.File, size int64, err error) {
	if name == "-" && isTerminal(os.Stdin) {
		return nil, 0, errors.New("an archive cannot be typed: pipe one in, or name a file")
	}
	file = os.Stdin
	if name != "-" {
		if file, err = os.Open(name); err != nil {
			return nil, 0, err
		}
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a folder: give the archive as it was saved, not what it was unpacked to", name)
	}
	if err != nil {
		file.Close()
		return nil, 0, err
	}
	if info.Mode().IsRegular() {
		size = info.Size()
	}
	return file, size, nil
}

// uncompressed waits for the start of a file, and undoes gzip if that has been used on it.
func uncompressed(file io.Reader) (io.Reader, error) {
	buffer := bufio.NewReader(file)
	start, err := buffer.Peek(len(archive.GzipMark))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if string(start) != archive.GzipMark {
		return buffer, nil
	}
	unzipped, err := gzip.NewReader(buffer)
	if err != nil {
		return nil, errBadGzip(err)
	}
	return gzipReader{unzipped}, nil
}

// gzipReader says whose fault an error is. It would otherwise look like one of the connection.
type gzipReader struct{ from *gzip.Reader }

func (r gzipReader) Read(into []byte) (int, error) {
	n, err := r.from.Read(into)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, errBadGzip(err)
	}
	return n, err
}

func errBadGzip(cause error) error {
	return fmt.Errorf("nothing was loaded: the compressed archive is cut off or damaged (%w)", cause)
}
