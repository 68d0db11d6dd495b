// Package rulesfile reads and writes rules files, in TOML or JSON. A file holds plain
// specs, rules in the manner of Bindle, which become specs, teams, and expected decisions.
package rulesfile

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
)

// File is a rules file that has been read.
type File struct {
	// Source is the name that the file gives its specs' source, or "".
	Source string
	Specs  []*capspec.Spec
	// Members are those of its teams.
	Members []*capspec.Membership
	// RulesFile, in a file of tests alone, names the file with the rules.
	RulesFile string
	Tests     []Test

	document *document
	owner    capspec.DID
	base     capspec.Path
	origins  []string // for each spec, the JSON Pointer of the part of the file that it comes from
}

// Parse reads a file. An error gives the file's name, the line and the cause.
func Parse(name string, data []byte, owner capspec.DID) (*File, error) {
	d, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	f := &File{document: d, owner: owner}
	if err := f.read(d.value); err != nil {
		return nil, d.locate(err)
	}
	return f, nil
}

func (f *File) read(v jsondoc.Value) error {
	if v.Kind() == jsondoc.Array {
		return f.each("", v, f.readSpec)
	}
	parseBase := func(s string) (capspec.Path, error) { return capspec.ParseBase(f.owner, s) }
	if err := cmp.Or(
		v.Only("source", "base", "anonymous_read", "specs", "rules", "teams", "tests", "rules_file"),
		jsondoc.Optional(v, "source", &f.Source, jsondoc.AnyText),
		jsondoc.Optional(v, "rules_file", &f.RulesFile, jsondoc.AnyText),
		jsondoc.Optional(v, "base", &f.base, parseBase),
	); err != nil {
		return err
	}
	if flag := v.Member("anonymous_read"); flag != nil {
		if err := flag.Expect(jsondoc.Bool); err != nil {
			return problem.At("/anonymous_read", err)
		}
		if string(flag) == "true" {
			f.add("/anonymous_read", &capspec.Spec{Grantee: capspec.Anyone(), Path: f.base.Below(), Allow: crudx.Read})
		}
	}
	if err := f.each("/specs", v.Member("specs"), f.readSpec); err != nil {
		return err
	}
	if err := f.each("/rules", v.Member("rules"), f.readRule); err != nil {
		return err
	}
	if err := f.readTeams(v.Member("teams")); err != nil {
		return err
	}
	if err := f.each("/tests", v.Member("tests"), f.readTest); err != nil {
		return err
	}
	if f.RulesFile != "" && !f.IsEmpty() {
		return problem.Invalidf("/rules_file", "a file that names its rules file holds only tests: move its own rules there")
	}
	return nil
}

// IsEmpty reports whether the file has no rules.
func (f *File) IsEmpty() bool { return len(f.Specs) == 0 && len(f.Members) == 0 }

func (f *File) readTeams(teams jsondoc.Value) (err error) {
	if teams == nil {
		return nil
	}
	f.Members, err = capspec.ParseTeams(teams)
	return problem.At("/teams", err)
}

// MemberLines returns the line that each membership comes from.
func (f *File) MemberLines() map[*capspec.Membership]int {
	numbers := make(map[*capspec.Membership]int, len(f.Members))
	if len(f.Members) == 0 {
		return numbers
	}
	lines := f.document.lines()
	listed := map[capspec.Team]int{}
	for _, m := range f.Members {
		numbers[m] = lines[fmt.Sprintf("/teams/%s/%d", m.Team, listed[m.Team])]
		listed[m.Team]++
	}
	return numbers
}

// each reads the elements of a list, which may be absent.
func (f *File) each(pointer string, list jsondoc.Value, read func(origin string, v jsondoc.Value) error) error {
	if list != nil && list.Kind() != jsondoc.Array {
		return problem.Invalidf(pointer, "a list is needed here; in TOML, start each item with [[%s]]", strings.TrimPrefix(pointer, "/"))
	}
	for i, v := range list.Elements() {
		origin := fmt.Sprint(pointer, "/", i)
		if err := read(origin, v); err != nil {
			return problem.At(origin, err)
		}
	}
	return nil
}

func (f *File) readSpec(origin string, v jsondoc.Value) error {
	spec, err := capspec.ParseSpec(f.owner, f.base, v)
	if err != nil {
		return err
	}
	f.add(origin, spec)
	return nil
}

func (f *File) add(origin string, spec *capspec.Spec) {
	f.Specs = append(f.Specs, spec)
	f.origins = append(f.origins, origin)
}

// Lines returns the line that each spec comes from.
func (f *File) Lines() []int {
	numbers := make([]int, len(f.origins))
	if len(numbers) > 0 {
		lines := f.document.lines()
		for i, origin := range f.origins {
			numbers[i] = lines[origin]
		}
	}
	return numbers
}

// Locate returns an error with the line of a pointer into the specs or the teams, such
// as a hub answers with. It is nil if the pointer leads to neither.
func (f *File) Locate(pointer, detail string) error {
	if strings.HasPrefix(pointer, "/teams/") {
		return f.document.locate(problem.Invalidf(pointer, "%s", detail))
	}
	pointer = strings.TrimPrefix(pointer, "/specs")
	index, rest, _ := strings.Cut(strings.TrimPrefix(pointer, "/"), "/")
	if i, err := strconv.Atoi(index); err == nil && i >= 0 && i < len(f.origins) {
		inFile := strings.TrimSuffix(f.origins[i]+"/"+rest, "/")
		return f.document.locate(problem.Invalidf(inFile, "%s", detail))
	}
	return nil
}

// texts reads a list of strings, or one string by itself, through parse.
func texts[T any](object jsondoc.Value, name string, parse func(string) (T, error)) ([]T, error) {
	list := object.Member(name)
	if list.Kind() == jsondoc.Absent {
		return nil, nil
	}
	if list.Kind() == jsondoc.String {
		item, err := parse(list.Text())
		return []T{item}, problem.At(jsondoc.Pointer(name), err)
	}
	parseItem := func(v jsondoc.Value) (T, error) { return jsondoc.Parse(v, parse) }
	items, err := jsondoc.Each(list, math.MaxInt, name, parseItem)
	return items, problem.At(jsondoc.Pointer(name), err)
}
