package client

import (
	"context"
	"iter"
	"net/http"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/internal/jsondoc"
)

// Difference is what [Client.Apply] does. A spec that changes in place is in both lists.
type Difference struct {
	Added     []*capspec.Spec `json:"added"`
	Removed   []*capspec.Spec `json:"removed"`
	Unchanged int             `json:"unchanged"`
	// Notes tell of edits that make a new spec, and so end a subscription or delegations.
	Notes []string `json:"notes,omitempty"`
	// Members is what happens to the source's memberships.
	Members MembersDifference `json:"members,omitzero"`
}

// MembersDifference is like [Difference] for memberships.
type MembersDifference struct {
	Added     []*capspec.Membership `json:"added"`
	Removed   []*capspec.Membership `json:"removed"`
	Unchanged int                   `json:"unchanged"`
}

// Rules are what a source holds.
type Rules struct {
	Specs   []*capspec.Spec
	Members []*capspec.Membership
}

// Source is a named set of specs and memberships that [Client.Apply] replaces as a whole.
type Source struct {
	Name    string `json:"name"`
	Specs   int    `json:"specs"`
	Members int    `json:"members,omitempty"`
}

// Sources lists the sources by name.
func (c *Client) Sources(ctx context.Context) iter.Seq2[Source, error] {
	return pages[Source](ctx, c, list("sources"))
}

// Apply makes the named source have exactly the given specs and no members, in one transaction.
// Those that do not change keep their ids, and no other spec is touched.
func (c *Client) Apply(ctx context.Context, source string, specs []*capspec.Spec) (Difference, error) {
	return c.ApplyRules(ctx, source, Rules{Specs: specs})
}

// Preview returns what [Client.Apply] would do.
func (c *Client) Preview(ctx context.Context, source string, specs []*capspec.Spec) (Difference, error) {
	return c.PreviewRules(ctx, source, Rules{Specs: specs})
}

// ApplyRules is like [Client.Apply] for specs and the members of teams. If there are
// members, the pointer of an error starts with "/specs" or "/teams".
func (c *Client) ApplyRules(ctx context.Context, source string, rules Rules) (Difference, error) {
	return c.apply(ctx, source, rules, "")
}

// PreviewRules returns what [Client.ApplyRules] would do.
func (c *Client) PreviewRules(ctx context.Context, source string, rules Rules) (Difference, error) {
	return c.apply(ctx, source, rules, "true")
}

func (c *Client) apply(ctx context.Context, source string, rules Rules, dryRun string) (Difference, error) {
	put := segmentsCall(http.MethodPut, "sources", source)
	put.query = query("dry_run", dryRun)
	if len(rules.Members) == 0 {
		return exchange[Difference](ctx, c, put, jsonArray(rules.Specs))
	}
	return exchange[Difference](ctx, c, put, struct {
		Specs []*capspec.Spec `json:"specs"`
		Teams jsondoc.Value   `json:"teams"`
	}{jsonArray(rules.Specs), capspec.MarshalTeams(rules.Members)})
}
