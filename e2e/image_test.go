//go:build linux

package e2e

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// image is a container image of one file, in the layout of skopeo's "dir:" transport.
type image struct {
	dir   string
	layer []byte
}

func buildImage(t *testing.T) image {
	const greeting = "hello\n"
	var plain, packed bytes.Buffer
	archive := tar.NewWriter(&plain)
	require.NoError(t, archive.WriteHeader(&tar.Header{Name: "greeting", Mode: 0o644, Size: int64(len(greeting))}))
	_, err := archive.Write([]byte(greeting))
	require.NoError(t, err)
	require.NoError(t, archive.Close())
	packer := gzip.NewWriter(&packed)
	_, err = packer.Write(plain.Bytes())
	require.NoError(t, err)
	require.NoError(t, packer.Close())

	img := image{dir: t.TempDir(), layer: packed.Bytes()}
	config := fmt.Appendf(nil, `{"architecture":"amd64","os":"linux","rootfs":{"type":"layers","diff_ids":["sha256:%s"]}}`, digest(plain.Bytes()))
	describe := func(kind string, blob []byte) string {
		return fmt.Sprintf(`{"mediaType":"application/vnd.docker.%s","size":%d,"digest":"sha256:%s"}`, kind, len(blob), digest(blob))
	}
	manifest := fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":"application/vnd.docker.distribution.manifest.v2+json","config":%s,"layers":[%s]}`,
		describe("container.image.v1+json", config), describe("image.rootfs.diff.tar.gzip", img.layer))
	for name, content := range map[string][]byte{"manifest.json": manifest, digest(config): config, digest(img.layer): img.layer} {
		require.NoError(t, os.WriteFile(filepath.Join(img.dir, name), content, 0o600))
	}
	return img
}

func digest(blob []byte) string { return fmt.Sprintf("%x", sha256.Sum256(blob)) }

// requireCopyIn requires that the image was pulled into a folder.
func (img image) requireCopyIn(t *testing.T, dir string) {
	t.Helper()
	layer, err := os.ReadFile(filepath.Join(dir, digest(img.layer)))
	require.NoError(t, err)
	require.Equal(t, img.layer, layer)
}
