package jsondoc_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/jsondoc"
)

func FuzzTwoValuesHaveTheSameKeyJustIfTheyAreEqual(f *testing.F) {
	values := []string{
		`1`, `1.0`, `10e-1`, `-1`, `10`, `"1"`, `0`, `-0.0`, `1e99999999999999999999`, `true`, `"true"`, `null`, `""`,
		`"\\"`, `"\u005c"`, `"\\\""`, `[]`, `{}`, `[[]]`, `[[],1]`, `[[1]]`, `["a","b"]`, `["ab"]`, `{"a":"b"}`,
		`{"a":1,"b":[2]}`, `{"b":[2.0],"\u0061":1}`, `{"a":{"b":1}}`, `{"a":{},"b":1}`,
	}
	for _, a := range values {
		f.Add(a, values[0])
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		a, err := jsondoc.Read([]byte(first))
		if err != nil {
			return
		}
		for _, other := range append(values, second) {
			if b, err := jsondoc.Read([]byte(other)); err == nil {
				sameKey := bytes.Equal(jsondoc.AppendKey(nil, a), jsondoc.AppendKey(nil, b))
				require.Equal(t, jsondoc.Equal(a, b), sameKey, "%s and %s", a, b)
			}
		}
	})
}
