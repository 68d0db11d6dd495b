package crew

import (
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Specs returns the rules that the record stands for, without ids.
func (r *Record) Specs() []*capspec.Spec {
	var specs []*capspec.Spec
	switch r.Kind {
	case Member:
		for _, grantee := range r.Grantees {
			specs = append(specs, r.allow(grantee, r.data, r.management)...)
		}
	case Barred:
		for _, grantee := range r.Grantees {
			specs = append(specs, r.denyAll(grantee)...)
		}
	case Captain:
		specs = r.OwnerSpecs()
		if r.public {
			specs = append(specs, r.allow(capspec.Anyone(), crudx.RoleRead.Data(), crudx.None)...)
		}
		if r.allowAllCrew {
			specs = append(specs, r.allow(capspec.Authenticated(), crudx.RoleWrite.Data(), crudx.None)...)
		}
	}
	return specs
}

// OwnerSpecs returns those of a synced captain record's specs that give its "owner" the role owner.
func (r *Record) OwnerSpecs() []*capspec.Spec {
	if r.owner == "" {
		return nil
	}
	return r.allow(r.owner.Grantee(), crudx.RoleOwner.Data(), crudx.RoleOwner.Management())
}

// allow returns specs that give grantee the levels data on the hold and all below it,
// and the levels management on its records.
func (r *Record) allow(grantee capspec.Grantee, data, management crudx.Set) (specs []*capspec.Spec) {
	add := func(path capspec.Pattern, levels crudx.Set) {
		if levels != crudx.None {
			specs = append(specs, &capspec.Spec{Grantee: grantee, Path: path, Allow: levels, ExpiresAt: r.expiresAt})
		}
	}
	add(r.Data.Literal(), data)
	add(r.Data.Below(), data)
	add(r.Management.Literal(), management)
	return specs
}

// denyAll returns specs that deny grantee everything on the hold, below it, and on its records.
func (r *Record) denyAll(grantee capspec.Grantee) (specs []*capspec.Spec) {
	for _, path := range []capspec.Pattern{r.Data.Literal(), r.Data.Below(), r.Management.Literal()} {
		specs = append(specs, &capspec.Spec{Grantee: grantee, Path: path, Deny: crudx.All, ExpiresAt: r.expiresAt})
	}
	return specs
}
