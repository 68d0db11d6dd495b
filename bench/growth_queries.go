package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"
)

// holders returns the operation that asks who may read a path: the owner, and the first so many people.
func holders(name string, o *owner, path string, people int) operation {
	want := append(generate(people, person), string(o.self.did))
	return listing(name, o.get("/access/who?operation=read&limit=1000&path="+path), "did", want)
}

// buildWhoAmongDenies has ten holders for each of two paths, and n denies that stop none of them.
func buildWhoAmongDenies(ctx context.Context, o *owner, n int) ([]operation, error) {
	var specs []string
	for i := range wanted {
		specs = append(specs,
			allowRead(person(i), "records/*", ""),
			allowRead(person(i), "docs/*", teamFilter("argument", n)),
		)
	}
	for i := range n {
		specs = append(specs,
			denyRead("*", "records/*", teamFilter("object", i)),
			denyRead("*", "docs/*", teamFilter("argument", i)),
		)
	}
	if err := o.request(o.self, http.MethodPut, "/objects/records/a", []byte(`{"team":"other"}`)).do(ctx); err != nil {
		return nil, err
	}
	return []operation{
		holders("ten holders, denies that differ by object filter", o, "records/a", wanted),
		holders("ten holders, denies that differ by argument filter", o, "docs/a", wanted),
	}, o.grant(ctx, specs...)
}

// buildWhoOfMany has n holders, and n denies that stop none of them.
func buildWhoOfMany(ctx context.Context, o *owner, n int) ([]operation, error) {
	var specs []string
	for i := range n {
		specs = append(specs,
			allowRead(person(i), "docs/*", teamFilter("argument", n+i)),
			denyRead("*", "docs/*", teamFilter("argument", i)),
		)
	}
	op := holders("N holders, N denies that differ by argument filter", o, "docs/a", n)
	op.linear = true
	return []operation{op}, o.grant(ctx, specs...)
}

// buildQueries has ten people who may read the same ten records, among n specs for others on other paths.
func buildQueries(ctx context.Context, o *owner, n int) ([]operation, error) {
	specs := generate(n, func(i int) string {
		return allowRead(person(wanted+i/10), fmt.Sprint("record/other-", i), "")
	})
	records := generate(wanted, func(i int) string { return fmt.Sprint("record/shared-", i) })
	for i := range wanted {
		for _, record := range records {
			specs = append(specs, allowRead(person(i), record, ""))
		}
	}
	reader := person(0)
	const record = `"resource":{"type":"record","id":"shared-0"}`
	subjects := append(generate(wanted, person), string(o.self.did))
	return []operation{
		listing("`what`", o.get("/access/what?did="+reader), "path", records),
		holders("`who`", o, records[0], wanted),
		searching("subject search", o, "subject", `"subject":{"type":"did"},`+readAction+","+record, subjects),
		searchingResources("resource search", o, reader, "record", each(records, path.Base)),
		searching("action search", o, "action", didSubject(reader)+","+record, []string{"read"}),
		planning(o, reader, "record", each(records, path.Base)),
	}, o.grant(ctx, specs...)
}

const readAction = `"action":{"name":"read"}`

func didSubject(did string) string { return fmt.Sprintf(`"subject":{"type":"did","id":%q}`, did) }

func searchingResources(name string, o *owner, reader, kind string, want []string) operation {
	members := fmt.Sprintf(`%s,%s,"resource":{"type":%q}`, didSubject(reader), readAction, kind)
	return searching(name, o, "resource", members, want)
}

// searching returns the operation that reads an AuthZEN search to its last page.
func searching(name string, o *owner, entity, members string, want []string) operation {
	return operation{name: name, run: func(ctx context.Context) (total time.Duration, err error) {
		var found []string
		for page := ""; ; {
			var answer struct {
				Results []struct{ ID, Name string }
				Page    struct {
					Next string `json:"next_token"`
				}
			}
			body := []byte("{" + members + page + "}")
			took, err := o.request(o.service, http.MethodPost, "/access/v1/search/"+entity, body).decode(ctx, &answer)
			if err != nil {
				return 0, err
			}
			total += took
			for _, result := range answer.Results {
				found = append(found, cmp.Or(result.ID, result.Name))
			}
			if answer.Page.Next == "" {
				return total, expectNames(found, want)
			}
			page = fmt.Sprintf(`,"page":{"token":%q}`, answer.Page.Next)
		}
	}}
}

// planning returns the operation that asks for a plan, whose condition must have all of the names
// and none of the others' paths.
func planning(o *owner, reader, folder string, names []string) operation {
	ask := o.request(o.service, http.MethodPost, "/access/plan", []byte(mayRead(reader, folder, "")))
	return operation{name: "`access/plan`", run: func(ctx context.Context) (time.Duration, error) {
		var plan struct {
			Kind      string
			Condition json.RawMessage
		}
		took, err := ask.decode(ctx, &plan)
		if err != nil {
			return 0, err
		}
		lacks := func(name string) bool { return !strings.Contains(string(plan.Condition), name) }
		if plan.Kind != "conditional" || slices.ContainsFunc(names, lacks) || !lacks("other-") {
			return 0, fmt.Errorf("the plan is wrong: %s %.300s", plan.Kind, plan.Condition)
		}
		return took, nil
	}}
}
