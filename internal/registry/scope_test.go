package registry_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/registry"
)

func TestScopes(t *testing.T) {
	for input, want := range map[string]string{
		"repository:a.test/app:pull,push":                            "[repository:a.test/app:pull,push]",
		"repository(plugin):Host.test:5000/a/b__c--d:*":              "[repository(plugin):Host.test:5000/a/b__c--d:*]",
		"repository:a/b:pull registry:catalog:* repository:a/b:push": "[repository:a/b:pull,push registry:catalog:*]",
		"repository:*:pull repository:a/../b:pull repository:a/B:pull repository:a/b repository:a//b:pull repository:a/b:PULL ::": "[]",
	} {
		require.Equal(t, want, fmt.Sprint(registry.ParseScopes(input)))
	}
}

func TestWithin(t *testing.T) {
	asked := registry.ParseScopes("repository:a/b:*,mount")[0]
	require.Equal(t, []string{"pull", "push", "delete"}, asked.Within(crudx.All).Actions)
	require.Equal(t, []string{"pull"}, asked.Within(crudx.Create|crudx.Read).Actions)
}

func FuzzScopes(f *testing.F) {
	f.Add("repository:h:1/a:pull,,* registry:catalog:*", uint8(7))
	f.Fuzz(func(t *testing.T, input string, allowed uint8) {
		for _, asked := range registry.ParseScopes(input) {
			granted := asked.Within(crudx.Set(allowed))
			require.NotContains(t, granted.Actions, "*")
			require.True(t, (crudx.Set(allowed) & asked.Needs()).Has(granted.Needs()))
			if owner, path, ok := asked.Repository(); ok {
				require.Equal(t, asked.Name, owner+path.String()[len("holds"):])
			}
		}
	})
}
