//go:build linux

package e2e

import (
	"bytes"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/pgtest"
)

var (
	archiveMiB    = flag.Int("archive-mib", 256, "the `size` of the tree in TestAnArchiveGoesThroughIn256MiB")
	archiveKiB    = flag.Int("archive-asset-kib", 16<<10, "the `size` of each of its assets")
	archiveRandom = flag.Bool("archive-random", false, "give them content that the database cannot compress")
)

// writeLargeArchive writes one whose assets all have the same content.
func writeLargeArchive(to io.Writer, count int, content []byte) error {
	now := time.Now()
	writer, err := archive.NewWriter(to, archive.Manifest{Owner: "did:example:large", SavedAt: now})
	if err != nil {
		return err
	}
	assets := make([]archive.Asset, count)
	for i := range assets {
		assets[i] = archive.Asset{
			Path: fmt.Sprint("stores/large/", i), Version: 1, ID: new(uuid.New()), CreatedAt: &now, UpdatedAt: &now,
			ContentType: "application/octet-stream", Size: int64(len(content)), Keys: archive.Document("{}"),
		}
	}
	if err := writer.WriteAssets(assets, func(int) ([]byte, error) { return content, nil }); err != nil {
		return err
	}
	return writer.Finish()
}

type byteCounter int

func (c *byteCounter) Write(data []byte) (int, error) {
	*c += byteCounter(len(data))
	return len(data), nil
}

// The tree is as large as the bound, so a node that held all of it would fail.
func TestAnArchiveGoesThroughIn256MiB(t *testing.T) {
	t.Parallel()
	s := &cappedServer{server: newServer(t, "--database-url", pgtest.URL(t))}
	start(s.server)
	owner := s.localOwner()
	content := make([]byte, *archiveKiB<<10)
	if *archiveRandom {
		rand.Read(content)
	}
	count := *archiveMiB << 10 / *archiveKiB
	body, sender := io.Pipe()
	defer body.Close()
	go func() { sender.CloseWithError(writeLargeArchive(sender, count, content)) }()
	began := time.Now()
	loaded, err := owner.LoadArchive(t.Context(), body)
	require.NoError(t, err)
	require.Equal(t, count, loaded.Assets)
	t.Logf("the load took %s, and at most %d MiB", time.Since(began), s.peakMiB())
	require.Less(t, s.peakMiB(), 256)

	s.killAndRestart()
	var saved byteCounter
	began = time.Now()
	require.NoError(t, owner.SaveArchive(t.Context(), &saved))
	require.Greater(t, int(saved), *archiveMiB<<20)
	t.Logf("the save took %s, and at most %d MiB", time.Since(began), s.peakMiB())
	require.Less(t, s.peakMiB(), 256)
}

func TestAnArchiveGoesThroughAPooler(t *testing.T) {
	t.Parallel()
	_, owner := startOn(t, startPgBouncer(t, startPostgres(t, "").address).address)
	body, sender := io.Pipe()
	defer body.Close()
	go func() { sender.CloseWithError(writeLargeArchive(sender, 3, []byte("content"))) }()
	_, err := owner.LoadArchive(t.Context(), body)
	require.NoError(t, err)
	var saved bytes.Buffer
	require.NoError(t, owner.SaveArchive(t.Context(), &saved))
	require.Contains(t, saved.String(), "stores/large/2")
}
