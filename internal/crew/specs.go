package crew

import (
	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
)

// Specs returns the rules that the record stands for, without ids.
func (r *Record) Specs() (specs []*capspec.Spec) {
	add := func(grantee capspec.Grantee, data, management crudx.Set) {
		for pattern, levels := range []crudx.Set{data, data, management} {
			spec := &capspec.Spec{
				Grantee: grantee, Allow: levels, ExpiresAt: r.expiresAt,
				Path: []capspec.Pattern{r.Data.Literal(), r.Data.Below(), r.Management.Literal()}[pattern],
			}
			if r.Kind == Barred {
				spec.Allow, spec.Deny = crudx.None, levels
			}
			if levels != crudx.None {
				specs = append(specs, spec)
			}
		}
	}
	for _, grantee := range r.Grantees {
		if r.Kind == Barred {
			add(grantee, crudx.All, crudx.All)
		} else {
			add(grantee, r.data, r.management)
		}
	}
	if r.public {
		add(capspec.Anyone(), crudx.RoleRead.Data(), crudx.None)
	}
	if r.allowAllCrew {
		add(capspec.Authenticated(), crudx.RoleWrite.Data(), crudx.None)
	}
	return specs
}
