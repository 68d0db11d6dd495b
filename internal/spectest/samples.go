package spectest

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/schemas"
)

const (
	// plain is the spec that the samples are laid over.
	plain = `{"did": "did:example:kim", "path": "collections/a", "allow": "R"}`

	parent  = `"parent": "22222222-2222-4222-8222-222222222222"`
	webhook = `"ext": {"callbacks": [{"events": "C", "uri": "https://a.test"}]}`
)

// samples has, for each member, the JSON members of [Member.With]. It has those of
// [Member.Without] too where the member cannot stand alone.
var samples = map[string]struct{ without, with string }{
	"cap_id":           {with: `"cap_id": "11111111-1111-4111-8111-111111111111"`},
	"did":              {with: `"did": "did:example:lee"`},
	"path":             {with: `"path": "collections/b"`},
	"base":             {with: `"base": "stores"`},
	"allow":            {with: `"allow": "RU"`},
	"deny":             {with: `"deny": "D"`},
	"object_filters":   {with: `"object_filters": {"schema": "Patient"}`},
	"argument_filters": {with: `"argument_filters": {"ward": "east"}`},
	"not_before":       {with: `"not_before": "2998-01-01T00:00:00Z"`},
	"label":            {with: `"label": "for the ward"`},
	"expires_at":       {with: `"expires_at": "2999-01-01T00:00:00Z"`},
	"delegable":        {with: `"delegable": true`},
	"parent":           {with: parent},
	"created_at":       {with: `"created_at": "2020-01-01T00:00:00Z"`},
	"issuer":           {with: `"issuer": "did:example:lee"`},
	"issuer_key":       {parent, parent + `, "issuer_key": "did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK"`},
	"source":           {with: `"source": "sources/team"`},
	"spares":           {with: `"spares": ".hub/holds/a"`}, // Only a hub stores it, so the schema lacks it.

	"ext":          {with: `"ext": {"note": "kept as it came"}`},
	"ext.min_size": {with: `"ext": {"min_size": 1}`},
	"ext.max_size": {with: `"ext": {"max_size": 1}`},

	"ext.callbacks":         {with: webhook},
	"ext.callbacks.events":  {webhook, `"ext": {"callbacks": [{"events": "D", "uri": "https://a.test"}]}`},
	"ext.callbacks.event":   {webhook, `"ext": {"callbacks": [{"event": "deleted", "uri": "https://a.test"}]}`},
	"ext.callbacks.uri":     {webhook, `"ext": {"callbacks": [{"events": "C", "uri": "https://b.test"}]}`},
	"ext.callbacks.did":     {webhook, `"ext": {"callbacks": [{"events": "C", "did": "did:example:kim"}]}`},
	"ext.callbacks.pull":    {webhook, `"ext": {"callbacks": [{"events": "C", "pull": true}]}`},
	"ext.callbacks.headers": {webhook, `"ext": {"callbacks": [{"events": "C", "uri": "https://a.test", "headers": {"N": "1"}}]}`},
}

// requireSamples stops the test unless each member in the schema has a sample, and each
// exported field of a spec, of its Ext and of a callback is set by one.
func requireSamples(t *testing.T) {
	t.Helper()
	const mend = "add a sample to internal/spectest/samples.go, and run the tests again to see what else must learn it"
	for _, name := range schemaMembers(t) {
		if _, ok := samples[name]; !ok {
			t.Fatalf("spec.schema.json has the new member %q: %s", name, mend)
		}
	}
	isSet := map[string]bool{}
	for name := range samples {
		spec := member(t, name).With
		noteFields(isSet, reflect.ValueOf(*spec))
		noteFields(isSet, reflect.ValueOf(spec.Ext))
		for _, callback := range spec.Ext.Callbacks {
			noteFields(isSet, reflect.ValueOf(callback))
		}
	}
	for _, field := range slices.Sorted(maps.Keys(isSet)) {
		if !isSet[field] {
			t.Fatalf("no sample sets the field %s: have capspec's parser read it, %s", field, mend)
		}
	}
}

// noteFields enters each exported field of a struct in isSet, as true once it has been seen with a value.
func noteFields(isSet map[string]bool, value reflect.Value) {
	for i := range value.NumField() {
		if field := value.Type().Field(i); field.IsExported() {
			name := value.Type().String() + "." + field.Name
			isSet[name] = isSet[name] || !value.Field(i).IsZero()
		}
	}
}

// schemaMembers returns the names of the schema's members, as [Member.Name] has them.
func schemaMembers(t *testing.T) (names []string) {
	t.Helper()
	type schema struct{ Properties, Definitions map[string]*schema }
	var root schema
	require.NoError(t, json.Unmarshal([]byte(schemas.Spec), &root))
	for prefix, object := range map[string]*schema{
		"": &root, "ext.": root.Properties["ext"], "ext.callbacks.": root.Definitions["callback"],
	} {
		for name := range object.Properties {
			names = append(names, prefix+name)
		}
	}
	return names
}
