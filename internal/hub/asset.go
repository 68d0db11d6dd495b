package hub

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

const (
	// MaxContent is the size of the largest asset.
	MaxContent = 16 << 20
	// ContentCopies is how many times over an asset's content is in memory on its way.
	ContentCopies = 3

	jsonType = "application/json"
)

// Target is the asset that a request is about, and the conditions that it comes with.
type Target struct {
	Path capspec.Path
	// Action and Arguments are what argument filters see.
	Action    string
	Arguments capspec.Values
	Conditions
}

// Conditions are the entity tags of If-Match and If-None-Match, without their
// quotes. Nil is no condition.
type Conditions struct{ IfMatch, IfNoneMatch []string }

// Asset is an asset as a caller is shown it.
type Asset struct {
	Path    capspec.Path
	Control capspec.Values
	ETag    string
	// Created says that the request made the asset, and Unchanged that the caller
	// has this content already.
	Created, Unchanged bool
	// ContentType and Content are the asset's for a read, and the answer's for an execution.
	ContentType string
	Content     []byte
}

// present returns an asset, without its content, as it is shown under a decision.
func present(a *store.Asset, d *capspec.Decision) *Asset {
	// What a reader is shown depends on what is hidden from it, and so must the tag.
	etag := strconv.FormatInt(a.Version, 10)
	if omit := d.Omit(); len(omit) > 0 {
		digest := sha256.Sum256(fmt.Appendf(nil, "%q", omit))
		etag += fmt.Sprintf("-%x", digest[:4])
	}
	return &Asset{Path: a.Path, Control: shown(objectOf(a), d), ETag: etag}
}

// enforceOnAsset returns the caller's operation on an asset, which is nil if there is none,
// unless it is refused as the asset stands.
func (az *authorizer) enforceOnAsset(
	ctx context.Context, level crudx.Set, t *Target, asset *store.Asset,
) (*operation, error) {
	op, err := az.newOperation(level, t, asset)
	if err != nil {
		return nil, err
	}
	return op, az.enforceOperation(ctx, op)
}

// checkAssetPath refuses a path where the hub holds no assets.
func checkAssetPath(path capspec.Path) error {
	if text := path.String(); path.InAssetTree() && (text == "profile" || strings.Contains(text, "/")) {
		return nil
	}
	return problem.Invalidf("/path", `the hub holds assets only at "profile" and below "collections/", "stores/" and "extensions/", not at %q: ask "check" about other paths`, path)
}

func errNoAsset(path capspec.Path) error {
	return problem.New(problem.NotFound, "there is no asset at %q", path)
}

// matchesVersion reports whether any of the tags names the given version. What follows a
// hyphen in a tag is about the reader, not the version.
func matchesVersion(tags []string, version string) bool {
	return version != "" && slices.ContainsFunc(tags, func(tag string) bool {
		tag, _, _ = strings.Cut(tag, "-")
		return tag == "*" || tag == version
	})
}

// check refuses a change whose conditions do not hold for the version, which is "" if there is none.
func (c Conditions) check(version string) error {
	switch {
	case c.IfMatch != nil && !matchesVersion(c.IfMatch, version):
		return problem.New(problem.PreconditionFailed, "it has changed or is gone since the version in If-Match: read it again")
	case matchesVersion(c.IfNoneMatch, version):
		return problem.New(problem.PreconditionFailed, "it exists already, and If-None-Match rules that out")
	}
	return nil
}

func versionOf(a *store.Asset) string {
	if a == nil {
		return ""
	}
	return strconv.FormatInt(a.Version, 10)
}

// jsonObject returns content as a JSON object, or nil if it is anything else.
// The content decides, not its declared type, which the writer chooses.
func jsonObject(content []byte) jsondoc.Value {
	if v, err := jsondoc.Read(content); err == nil && v.Kind() == jsondoc.Object {
		return v
	}
	return nil
}

// rewrittenType is the type of content that the hub has written out again, in UTF-8.
func rewrittenType(contentType string) string {
	if strings.Contains(strings.ToLower(contentType), "utf-16") {
		return jsonType
	}
	return contentType
}
