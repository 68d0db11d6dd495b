package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAnOriginIsKeptAsABrowserWritesIt(t *testing.T) {
	for typed, want := range map[string]string{
		"*": "*", "HTTPS://App.Test/": "https://app.test", "https://app.test:443": "https://app.test",
		"http://app.test:443": "http://app.test:443", "http://[::1]:3000": "http://[::1]:3000",
		"capacitor://localhost": "capacitor://localhost",
	} {
		got, err := parseOrigin(typed)
		assert.NoError(t, err, typed)
		assert.Equal(t, want, got)
	}
	for _, typed := range []string{"", "null", "app.test", "localhost:3000", "https://app.test/page", "https://*.test", "https://ä.test"} {
		_, err := parseOrigin(typed)
		assert.ErrorContains(t, err, "is not an origin", typed)
	}
}
