package names_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/caphub/caphub/internal/names"
)

func TestANameIsPlainTextThatIsNoGrantee(t *testing.T) {
	for _, name := range []string{"Kim", "Ops: night shift", "Zoë O'Neil", "李明", "می\u200cخواهم", "Candid: a:b", strings.Repeat("é", 200)} {
		_, err := names.Parse(name)
		assert.NoError(t, err, name)
	}
	for name, cause := range map[string]string{
		"": "1 to 200", strings.Repeat("a", 201): "1 to 200", "\u3164": "1 to 200", " Kim": "space",
		"Kim\n": "control", "K\x00": "control", "\x1b[31m": "control", "Kim\u202e": "control", "K\u200bim": "control", "\xff": "control",
		"did:key:z6Mk": "like a DID", "DID:x": "like a DID", "ｄｉｄ：web:a": "like a DID", "d\u200did:web:a": "like a DID",
		"Kim (did:web:kim.test)": "like a DID",
		"team:eng":               "like a grantee", "User:kim": "like a grantee", "*": "like a grantee", "Anyone": "like a grantee",
	} {
		_, err := names.Parse(name)
		assert.ErrorContains(t, err, cause, "%+q", name)
	}
}

func TestNamesThatReadAlikeFoldAlike(t *testing.T) {
	for _, alike := range []string{"ZOË  LEE", "Zoe\u0308 Lee", "Zoë\u00a0Lee", "Zo\u200dë Lee", "Ｚoë Lee"} {
		assert.Equal(t, names.Fold("Zoë Lee"), names.Fold(alike), "%+q", alike)
	}
	assert.NotEqual(t, names.Fold("Zoë Lee"), names.Fold("Zoe Lee"))
}
