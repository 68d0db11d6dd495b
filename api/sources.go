package api

import (
	"net/http"
	"regexp"
	"strconv"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/hub"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// maxSourceSpecs is more than a POST takes, since a source cannot be sent in parts.
const maxSourceSpecs = 100_000

var sourceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

func listSources(r *request) error {
	paging, err := r.paging()
	if err != nil {
		return err
	}
	page, err := r.Hub.Sources(r.ctx, &r.call, paging)
	if err != nil {
		return err
	}
	type sourceBody struct {
		Name  string `json:"name"`
		Specs int    `json:"specs"`
	}
	return sendPage(r, page, func(s hub.Source) sourceBody { return sourceBody{s.Name, s.Specs} })
}

func applySource(r *request) error {
	name := r.gin.Param("name")
	if !sourceName.MatchString(name) {
		return problem.New(problem.Invalid, `the name of a source is up to 128 letters, digits, ".", "_" and "-", and starts with a letter or a digit`)
	}
	dryRun, err := r.flag("dry_run")
	if err != nil {
		return err
	}
	base, err := r.base()
	if err != nil {
		return err
	}
	if err := r.refuseEarly(func() error { return r.Hub.PrecheckApply(r.ctx, &r.call) }); err != nil {
		return err
	}
	body, err := r.specsBody(maxSourceSpecs)
	if err != nil {
		return err
	}
	list, err := jsondoc.ReadWrapper(body)
	if err != nil {
		return problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	specs, err := jsondoc.Each(list, maxSourceSpecs, "specs", func(v jsondoc.Value) (*capspec.Spec, error) {
		return capspec.ParseSpec(r.call.Owner, base, v)
	})
	if err != nil {
		return err
	}
	diff, err := r.Hub.Apply(r.ctx, &r.call, name, specs, dryRun)
	if err != nil {
		return err
	}
	r.warnOf(specs...)
	var out jsondoc.Builder
	out.Add("added", jsondoc.List(diff.Added, specViewUnder(base)))
	out.Add("removed", jsondoc.List(diff.Removed, specViewUnder(base)))
	out.Add("unchanged", jsondoc.Value(strconv.Itoa(diff.Unchanged)))
	if len(diff.Notes) > 0 {
		out.Add("notes", jsondoc.List(diff.Notes, jsondoc.Quote))
	}
	return r.send(http.StatusOK, jsonType, out.Value())
}
