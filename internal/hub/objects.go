package hub

import (
	"context"
	"crypto/sha256"
	"encoding/hex"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// An external path is one outside the asset folders and ".hub". Another service holds
// the resource there, and may keep its control object here, without content.
func isExternal(path capspec.Path) bool { return !path.InAssetTree() && !path.IsAdministrative() }

func checkObjectPath(path capspec.Path) error {
	switch {
	case path.InAssetTree():
		return problem.Invalidf("/path", `%q is in the hub's own asset folders: give an asset its keys with the Hub-Object header`, path)
	case path.IsAdministrative():
		return problem.Invalidf("/path", `nothing below ".hub" has a control object`)
	}
	return nil
}

func errNoObject(path capspec.Path) error {
	return problem.New(problem.NotFound, "there is no object at %q", path)
}

// objectETag returns the entity tag of an object, and "" for none.
func objectETag(o *store.Object) string {
	if o == nil {
		return ""
	}
	keys, _ := o.Keys.MarshalJSON() // It never fails.
	digest := sha256.Sum256(keys)
	return hex.EncodeToString(digest[:12])
}

func presentObject(o *store.Object) *Asset {
	return &Asset{Path: o.Path, Control: o.Keys, ETag: objectETag(o)}
}

// Object returns the object at an external path.
func (h *Hub) Object(ctx context.Context, call *Call, path capspec.Path, conditions Conditions) (*Asset, error) {
	az, err := h.requireAdmin(ctx, call, crudx.Read, objectsPath)
	if err != nil {
		return nil, err
	}
	if err := checkObjectPath(path); err != nil {
		return nil, err
	}
	object, err := az.tree().Object(ctx, path)
	if err != nil {
		return nil, err
	}
	if object == nil {
		return nil, errNoObject(path)
	}
	out := presentObject(object)
	if err := (Conditions{IfMatch: conditions.IfMatch}).check(out.ETag); err != nil {
		return nil, err
	}
	out.Unchanged = matchesVersion(conditions.IfNoneMatch, out.ETag)
	return out, nil
}

// Objects returns a page of the objects below a folder, which may be the root.
func (h *Hub) Objects(ctx context.Context, call *Call, folder capspec.Path, paging Paging) (Page[*Asset], error) {
	var page Page[*Asset]
	az, err := h.requireAdmin(ctx, call, crudx.Read, objectsPath)
	if err != nil {
		return page, err
	}
	found, err := az.tree().Objects(ctx, folder, paging.Cursor, paging.Limit)
	if err != nil {
		return page, err
	}
	page.Next = pageOf(found, func(o *store.Object) string { return o.Path.String() }).Next
	for _, object := range found.Items {
		page.Items = append(page.Items, presentObject(object))
	}
	return page, nil
}

// PutObject stores the keys of an external resource, in place of any that it has. The
// service that holds it may set any key, also those that the hub sets on an asset.
func (h *Hub) PutObject(
	ctx context.Context, call *Call, path capspec.Path, keys capspec.Values, conditions Conditions,
) (*Asset, error) {
	az, err := h.newAuthorizer(ctx, call)
	if err != nil {
		return nil, err
	}
	// Whoever may neither create nor update is refused before anything is read, and so learns nothing.
	if err := az.requireEither(ctx, right{crudx.Update, objectsPath}, right{crudx.Create, objectsPath}); err != nil {
		return nil, err
	}
	if err := checkObjectPath(path); err != nil {
		return nil, err
	}
	if err := checkKeysAt("", keys); err != nil {
		return nil, err
	}
	object := &store.Object{Path: path, Keys: capspec.Values{}.Merge(keys)}
	out := presentObject(object)
	err = az.transact(ctx, "storing an object", func(ctx context.Context, tx *store.Tx) error {
		old, err := tx.LockObject(ctx, path)
		if err != nil {
			return err
		}
		out.Created = old == nil
		write := Write{Target: Target{Conditions: conditions}}
		if err := az.require(ctx, write.operation(old != nil), objectsPath); err != nil {
			return err
		}
		if err := conditions.check(objectETag(old)); err != nil {
			return err
		}
		req := az.request(write.operation(old != nil), objectsPath)
		if err := az.growUsage(ctx, req, object.Usage()-old.Usage()); err != nil {
			return err
		}
		tx.PutObject(object)
		return nil
	})
	return out, err
}

// DeleteObject removes the object at an external path.
func (h *Hub) DeleteObject(ctx context.Context, call *Call, path capspec.Path, conditions Conditions) error {
	az, err := h.requireAdmin(ctx, call, crudx.Delete, objectsPath)
	if err != nil {
		return err
	}
	if err := checkObjectPath(path); err != nil {
		return err
	}
	return az.transact(ctx, "deleting an object", func(ctx context.Context, tx *store.Tx) error {
		old, err := tx.LockObject(ctx, path)
		if err != nil {
			return err
		}
		if err := conditions.check(objectETag(old)); err != nil {
			return err
		}
		if old == nil {
			return errNoObject(path)
		}
		tx.GrowUsage(-old.Usage())
		tx.DeleteObject(path)
		return nil
	})
}
