package archive

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/problem"
)

// withAssets returns a writer that has written assets whose content is their path.
func withAssets(t testing.TB, out *bytes.Buffer, paths ...string) (*Writer, []Asset) {
	w, err := NewWriter(out, Manifest{Owner: "did:example:a", SavedAt: time.Unix(1e9, 0)})
	require.NoError(t, err)
	var assets []Asset
	for _, path := range paths {
		assets = append(assets, Asset{Path: path, Version: 1, Size: int64(len(path))})
	}
	require.NoError(t, w.WriteAssets(assets, func(i int) ([]byte, error) { return []byte(paths[i]), nil }))
	return w, assets
}

func sample(t testing.TB, paths ...string) ([]byte, []Asset) {
	var out bytes.Buffer
	w, assets := withAssets(t, &out, paths...)
	require.NoError(t, w.Finish())
	return out.Bytes(), assets
}

// contents reads an archive that has only assets.
func contents(data []byte) (all []string, err error) {
	r, err := NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	err = Read(r, Assets, func(a *Asset) error {
		content, err := r.Content(a, 1<<20)
		all = append(all, string(content))
		return err
	}, func() error { return nil })
	if err != nil {
		return nil, err
	}
	return all, r.Finish()
}

func TestEveryCutIsFound(t *testing.T) {
	whole, _ := sample(t, "collections/é")
	require.NoError(t, Verify(bytes.NewReader(whole)))
	for length := 1; length < len(whole); length++ {
		require.ErrorContains(t, Verify(bytes.NewReader(whole[:length])), "cut off", length)
	}
}

func TestNoChangedByteChangesWhatIsRead(t *testing.T) {
	whole, _ := sample(t, "collections/a")
	for at := range whole {
		whole[at] ^= 1
		if read, err := contents(whole); err == nil { // It is padding.
			require.Equal(t, []string{"collections/a"}, read)
		} else {
			require.NotEmpty(t, problem.CodeOf(err), "%d: %v", at, err)
		}
		whole[at] ^= 1
	}
}

func TestOtherFilesAreNamed(t *testing.T) {
	whole, _ := sample(t)
	var zipped bytes.Buffer
	require.NoError(t, gzip.NewWriter(&zipped).Close())
	withEntry := func(header tar.Header) string {
		out := bytes.NewBuffer(bytes.Clone(whole[:2*blockBytes]))
		require.NoError(t, tar.NewWriter(out).WriteHeader(&header))
		return out.String()
	}
	for file, why := range map[string]string{
		zipped.String():            "gzip",
		"\xff\xfe" + string(whole): "saved as text",
		`{"code":"no_grant"}`:      "no tar",
		withEntry(tar.Header{Typeflag: tar.TypeSymlink, Name: "specs/000001.jsonl", Linkname: "/"}): "a link",
		withEntry(tar.Header{Typeflag: tar.TypeDir, Name: "specs/"}):                                "packed again",
		withEntry(tar.Header{Name: "assets/000001.jsonl", Size: 1 << 32}):                           "the limit is",
	} {
		_, err := contents([]byte(file))
		require.ErrorContains(t, err, why)
	}
}

func TestADocumentComesBackByteForByte(t *testing.T) {
	for _, text := range []string{
		`{"a":"\u00e9\/<","n":1e400}`, `{ "a": 1 }`, `{"a":1,"a":2}`, `{"a":"\ud800"}`, `"text"`, `[1]`, "{\n", "\ufeff{}",
	} {
		var out bytes.Buffer
		w, _ := withAssets(t, &out)
		require.NoError(t, Write(w, Specs, []Spec{{Document: Document(text)}}))
		require.NoError(t, w.Finish())
		r, err := NewReader(&out)
		require.NoError(t, err)
		var read string
		require.NoError(t, Read(r, Specs, func(s *Spec) error {
			read = string(s.Document)
			return nil
		}, func() error { return nil }))
		require.Equal(t, text, read)
	}
}

func TestLargeRecordsAreSpreadOverPages(t *testing.T) {
	var paths []string
	for i := range 30 {
		paths = append(paths, fmt.Sprint(strings.Repeat("x", 100<<10), i))
	}
	whole, _ := sample(t, paths...)
	read, err := contents(whole)
	require.NoError(t, err)
	require.Equal(t, paths, read)
}

func TestTarUnpacksEveryPath(t *testing.T) {
	if _, err := exec.LookPath("tar"); err != nil {
		t.Skip("install tar to run this test")
	}
	paths := []string{
		"profile", "collections/a", "collections/A", "collections/a/b.txt", "collections/a~2/b", "collections/.../...",
		"collections/" + strings.Repeat("é", 1000), "collections/" + strings.Repeat("a/", 1000) + "z",
		`collections/$(x) \ "*:?/日本語.JSON`, "collections/x.~1", "collections/.hidden",
	}
	whole, assets := sample(t, paths...)
	read, err := contents(whole)
	require.NoError(t, err)
	require.Equal(t, paths, read)

	unpack := func(data []byte) (dir string, err error) {
		cmd := exec.CommandContext(t.Context(), "tar", "xf", "-")
		cmd.Dir, cmd.Stdin = t.TempDir(), bytes.NewReader(data)
		return cmd.Dir, cmd.Run()
	}
	dir, err := unpack(whole)
	require.NoError(t, err)
	taken := map[string]bool{}
	for _, asset := range assets {
		content, err := os.ReadFile(filepath.Join(dir, asset.File))
		require.NoError(t, err)
		require.Equal(t, asset.Path, string(content))
		taken[strings.ToLower(asset.File)] = true
	}
	require.Len(t, taken, len(paths))
	require.Equal(t, "content/collections/a/b~4.txt", assets[3].File)

	var failed bytes.Buffer
	w, _ := withAssets(t, &failed, "profile")
	require.NoError(t, w.Fail("no database"))
	_, err = unpack(failed.Bytes())
	require.Error(t, err, "tar itself sees that a failed save is not whole")
}

func FuzzArchive(f *testing.F) {
	whole, _ := sample(f, "collections/é")
	f.Add(whole, "collections/a.b")
	f.Fuzz(func(t *testing.T, data []byte, path string) {
		if _, err := contents(data); err != nil {
			require.NotEmpty(t, problem.CodeOf(err), err)
		} else {
			require.NoError(t, Verify(bytes.NewReader(data)))
		}
		require.True(t, isFileName(fileName(path, 7), 7), fileName(path, 7))
	})
}
