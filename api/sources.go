package api

import (
	"errors"
	"net/http"
	"regexp"
	"strconv"

	"github.com/go-json-experiment/json"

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
		Name    string `json:"name"`
		Specs   int    `json:"specs"`
		Members int    `json:"members,omitzero"`
	}
	return sendPage(r, page, func(s hub.Source) sourceBody { return sourceBody{s.Name, s.Specs, s.Members} })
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
	rules, isObject, err := parseSource(r.call.Owner, base, body)
	if err != nil {
		return err
	}
	diff, err := r.Hub.Apply(r.ctx, &r.call, name, rules, dryRun)
	if err != nil && isObject {
		return inSpecsMember(err)
	}
	if err != nil {
		return err
	}
	r.warnOf(rules.Specs...)
	r.warnOfMembers(rules.Members...)
	return r.sendDifference(diff, base)
}

// parseSource reads a list of specs, or an object with such a list and with teams.
func parseSource(owner capspec.DID, base capspec.Path, body []byte) (rules hub.Rules, isObject bool, err error) {
	v, err := jsondoc.ReadWrapper(body)
	if err != nil {
		return rules, false, problem.Recode(err, problem.RepeatedMember, problem.Invalid)
	}
	parseSpecs := func(list jsondoc.Value) ([]*capspec.Spec, error) {
		return jsondoc.Each(list, maxSourceSpecs, "specs", func(v jsondoc.Value) (*capspec.Spec, error) {
			return capspec.ParseSpec(owner, base, v)
		})
	}
	if v.Kind() != jsondoc.Object {
		rules.Specs, err = parseSpecs(v)
		return rules, false, err
	}
	if v.Member("specs") == nil || v.Member("teams") == nil {
		return rules, true, problem.New(problem.Invalid, `a source is an array of specs, or an object with both "specs" and "teams"`)
	}
	if err := v.Only("specs", "teams"); err != nil {
		return rules, true, err
	}
	if rules.Specs, err = parseSpecs(v.Member("specs")); err != nil {
		return rules, true, problem.At("/specs", err)
	}
	rules.Members, err = capspec.ParseTeams(v.Member("teams"))
	return rules, true, problem.At("/teams", err)
}

var atIndex = regexp.MustCompile(`^/\d`)

// inSpecsMember moves a problem that points into the list of specs to where an object has that list.
func inSpecsMember(err error) error {
	if p, ok := errors.AsType[*problem.Error](err); ok && atIndex.MatchString(p.Pointer) {
		return problem.At("/specs", p)
	}
	return err
}

type membersDifferenceBody struct {
	Added     []membershipBody `json:"added"`
	Removed   []membershipBody `json:"removed"`
	Unchanged int              `json:"unchanged"`
}

func (r *request) sendDifference(diff hub.Difference, base capspec.Path) error {
	var out jsondoc.Builder
	out.Add("added", jsondoc.List(diff.Added, specViewUnder(base)))
	out.Add("removed", jsondoc.List(diff.Removed, specViewUnder(base)))
	out.Add("unchanged", jsondoc.Value(strconv.Itoa(diff.Unchanged)))
	if len(diff.Notes) > 0 {
		out.Add("notes", jsondoc.List(diff.Notes, jsondoc.Quote))
	}
	if len(diff.AddedMembers)+len(diff.RemovedMembers)+diff.UnchangedMembers > 0 {
		members, err := json.Marshal(membersDifferenceBody{
			Added: views(diff.AddedMembers, membershipView), Removed: views(diff.RemovedMembers, membershipView),
			Unchanged: diff.UnchangedMembers,
		})
		if err != nil {
			return err
		}
		out.Add("members", members)
	}
	return r.send(http.StatusOK, jsonType, out.Value())
}
