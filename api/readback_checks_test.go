package api_test

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/rulesfile"
)

// What the read-back property requires of a tenant after the restart.

func collect[T any](t require.TestingT, items iter.Seq2[T, error]) []T {
	all, err := client.Collect(items)
	require.NoError(t, err)
	return all
}

func (tn *tenant) parsePath(text string) capspec.Path {
	path, err := capspec.ParsePath(tn.owner.DID, text)
	require.NoError(tn.t, err)
	return path
}

// eventDeliveries returns one delivery for each of the events, in their order.
func (tn *tenant) eventDeliveries() []client.Delivery {
	deliveries := collect(tn.t, tn.owner.Deliveries(tn.t.Context(), client.DeliveryFilter{CapID: tn.reports}))
	require.Len(tn.t, deliveries, len(tn.events))
	slices.Reverse(deliveries)
	return deliveries
}

// requireNotifications checks the parts of an event that only its subscriber is shown.
func (tn *tenant) requireNotifications() {
	for i, delivery := range tn.eventDeliveries() {
		var notification jsondoc.Value
		hubtest.Eventually(tn.t, "the event is delivered", func() bool {
			notification = tn.inbox.received(delivery.ID)
			return notification != nil
		})
		data := notification.Member("data")
		require.Equal(tn.t, tn.events[i].Member("actor").Text(), data.Member("actor").Text())
		tn.requireMembers(tn.events[i].Member("object"), data.Member("object"))
	}
}

// lists returns the body of each list that only a request can change.
func (tn *tenant) lists() map[string]string {
	bodies := map[string]string{}
	for _, list := range []string{
		"capabilities?", "sources?", "holds?", "requests?", "audit?kind=spec&", "audit?kind=request&",
		"collections/?", "stores/?", "extensions/?",
	} {
		bodies[list] = string(tn.owner.Do("GET", list+"limit=1000", "").Is(200).Body)
	}
	return bodies
}

func (tn *tenant) requireAnswers() {
	for _, path := range slices.Sorted(maps.Keys(tn.answers)) {
		require.Equal(tn.t, string(tn.answers[path]), string(tn.owner.Do("GET", path, "").Is(200).Body))
	}
	for path, every := range tn.schedules {
		require.Equal(tn.t, every, tn.scheduler.Do("GET", path, "").Is(200).Get("every"))
		tn.scheduler.Do("DELETE", path, "").Is(204)
	}
}

// parseSpec reads a spec in an answer as the Go client does.
func (tn *tenant) parseSpec(answer jsondoc.Value) *capspec.Spec {
	spec := new(capspec.Spec)
	require.NoError(tn.t, spec.UnmarshalJSON(answer), "%.1000s", answer)
	return spec
}

func specJSON(spec *capspec.Spec) jsondoc.Value { return spec.MarshalUnder(capspec.Path{}) }

func (tn *tenant) specs() []*capspec.Spec {
	return collect(tn.t, tn.owner.Specs(tn.t.Context(), client.SpecFilter{}))
}

func (tn *tenant) requireSpecs() {
	specs := tn.specs()
	listed := map[string]jsondoc.Value{}
	for _, spec := range specs {
		require.Empty(tn.t, spec.Unreadable())
		listed[spec.ID.String()] = specJSON(spec)
	}
	for id, path := range tn.specURLs {
		tn.requireSame(specJSON(tn.parseSpec(tn.answers[path])), listed[id])
	}
	sources := map[string]int{}
	for _, source := range collect(tn.t, tn.owner.Sources(tn.t.Context())) {
		sources[source.Name] = source.Specs
	}
	require.Equal(tn.t, tn.sources, sources)

	export, err := rulesfile.Export("", specs, nil, false)
	require.NoError(tn.t, err)
	file, err := rulesfile.Parse("export.json", export, tn.owner.DID)
	require.NoError(tn.t, err)
	require.True(tn.t, slices.EqualFunc(specs, file.Specs, (*capspec.Spec).SameRule), "the export says something else")

	// Sending a stored spec again is harmless.
	_, err = tn.owner.Grant(tn.t.Context(), slices.DeleteFunc(specs, func(s *capspec.Spec) bool { return s.Source != "" })...)
	require.NoError(tn.t, err)
}

func (tn *tenant) requireRecords() {
	for ref, record := range tn.records {
		if ref.kind == "captain" { // The client does not read it.
			continue
		}
		listed := collect(tn.t, tn.owner.Records(tn.t.Context(), ref.hold, client.RecordKind(ref.kind)))
		at := slices.IndexFunc(listed, func(r client.ListedRecord) bool { return r.Key == ref.key })
		require.GreaterOrEqual(tn.t, at, 0, "%s is not listed", ref.url())
		require.Equal(tn.t, ref.hold == syncedHold, listed[at].Synced)
		require.Equal(tn.t, stringMember(record, "member"), string(listed[at].Value.Member))
		require.Equal(tn.t, stringMember(record, "memberPattern"), listed[at].Value.MemberPattern)
		require.Equal(tn.t, stringMember(record, "role"), string(listed[at].Value.Role))
		require.Equal(tn.t, stringMember(record, "reason"), listed[at].Value.Reason)
		require.Equal(tn.t, stringMember(record, "expiresAt"), listed[at].Value.ExpiresAt)
	}
}

// stringMember is empty for a member that is no string.
func stringMember(v jsondoc.Value, name string) string {
	if v.Member(name).Kind() != jsondoc.String {
		return ""
	}
	return v.Member(name).Text()
}

func (tn *tenant) requireRequests() {
	listed := collect(tn.t, tn.owner.Requests(tn.t.Context(), ""))
	require.Len(tn.t, listed, len(tn.requests))
	for _, request := range listed {
		answer := tn.requests[request.ID.String()]
		tn.requireSame(answer.Member("spec"), specJSON(request.Spec))
		require.Equal(tn.t, answer.Member("status").Text(), string(request.Status))
		require.Equal(tn.t, answer.Member("message").Text(), request.Message)
		require.Equal(tn.t, answer.Member("reason").Text(), request.Reason)
	}
}

func (tn *tenant) requireAssets() {
	for path, written := range tn.assets {
		read, err := tn.owner.Get(tn.t.Context(), client.Target{Path: tn.parsePath(path)})
		require.NoError(tn.t, err, "%q", path)
		require.Equal(tn.t, written.content, string(read.Bytes))
		require.Equal(tn.t, written.etag, read.ETag)
		require.Equal(tn.t, written.object.Member("content_type").Text(), read.Type)
		control, err := read.Object.MarshalJSON()
		require.NoError(tn.t, err)
		tn.requireSame(written.object, control)
	}
}

func (tn *tenant) requireDeliveries() {
	for i, delivery := range tn.eventDeliveries() {
		require.Equal(tn.t, tn.events[i].Member("event").Text(), delivery.Event)
		require.Equal(tn.t, tn.parsePath(tn.events[i].Member("path").Text()), delivery.Path)
	}
	targets := map[uuid.UUID][]string{}
	for _, spec := range tn.specs() {
		for _, callback := range spec.Ext.Callbacks {
			targets[spec.ID] = append(targets[spec.ID], callback.Target())
		}
	}
	for _, delivery := range collect(tn.t, tn.owner.Deliveries(tn.t.Context(), client.DeliveryFilter{})) {
		mayHaveChanged := slices.Contains(tn.editable, delivery.CapID.String())
		if stored, exists := targets[delivery.CapID]; exists && !mayHaveChanged {
			require.Contains(tn.t, stored, delivery.Target)
		}
	}
}

// revokeAll ends the watcher last, so that every deletion has a callback to fire.
func (tn *tenant) revokeAll() {
	for name := range tn.sources {
		_, err := tn.owner.Apply(tn.t.Context(), name, nil)
		require.NoError(tn.t, err)
	}
	for ref := range tn.records {
		tn.owner.Do("DELETE", ref.url(), "").Is(204)
	}
	specs := tn.specs()
	require.Equal(tn.t, tn.watcher, specs[0].ID)
	for _, spec := range slices.Backward(specs) {
		require.NoError(tn.t, tn.owner.Revoke(tn.t.Context(), spec.ID))
	}
	require.Empty(tn.t, tn.specs())
}

// requireAudit needs every spec to be revoked. The trail then has each as it last was.
func (tn *tenant) requireAudit() {
	revoked := map[string]*capspec.Spec{}
	asked := map[string]*capspec.Spec{}
	for _, entry := range collect(tn.t, tn.owner.Audit(tn.t.Context(), client.AuditFilter{})) {
		if spec := cmp.Or(entry.After, entry.Before); spec != nil {
			require.Empty(tn.t, spec.Unreadable())
		}
		switch entry.Kind {
		case "spec.deleted":
			revoked[entry.CapID.String()] = entry.Before
		case "request.created":
			asked[entry.RequestID.String()] = entry.After
		}
	}
	for id, path := range tn.specURLs {
		tn.requireAudited(tn.answers[path], revoked[id])
	}
	for id, request := range tn.requests {
		tn.requireAudited(request.Member("spec"), asked[id])
	}
}

// requireAudited only counts callbacks, since the trail leaves out what may be secret in them.
func (tn *tenant) requireAudited(answer jsondoc.Value, audited *capspec.Spec) {
	require.NotNil(tn.t, audited, "the trail lacks %.1000s", answer)
	want := tn.parseSpec(answer)
	require.Len(tn.t, audited.Ext.Callbacks, len(want.Ext.Callbacks))
	want.Ext.Callbacks = audited.Ext.Callbacks
	tn.requireSame(specJSON(want), specJSON(audited))
}
