package main

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// buildTeam gives one team n members, and a spec.
func buildTeam(ctx context.Context, o *owner, n int) ([]operation, error) {
	members := generate(n, func(i int) string { return strconv.Quote(person(i)) })
	rules := fmt.Appendf(nil, `{"specs":[%s],"teams":{"staff":%s}}`,
		allowRead("team:staff", "collections/docs/*", ""), jsonArray(members))
	decisions := checking("200 checks", o, n, func(i int, allowed bool) string {
		if !allowed {
			i += n
		}
		return mayRead(person(i), "collections/docs/a", "")
	})
	added := 0
	// The time includes the next decision, since that is when a node takes the member into its rules.
	oneMore := func(ctx context.Context) (time.Duration, error) {
		newcomer := person(2*n + added)
		added++
		route := "/teams/staff/members/" + newcomer
		adding, err := o.request(o.self, http.MethodPut, route, nil).decode(ctx, nil)
		if err != nil {
			return 0, err
		}
		deciding, err := o.check(ctx, question{newcomer, "read", "docs", true})
		if err != nil {
			return 0, err
		}
		return adding + deciding, o.request(o.self, http.MethodDelete, route, nil).do(ctx)
	}
	operations := []operation{decisions, {name: "adding a member, and its first check", run: oneMore}}
	return operations, o.request(o.self, http.MethodPut, "/sources/staff", rules).do(ctx)
}
