package capspec_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/jsondoc"
)

func TestAnUnreadableSpecAllowsNothingAndDeniesAllThatItMight(t *testing.T) {
	for document, want := range map[string]string{
		`{"did":"pds:https://","path":"a/*","allow":"CR---","ext":{"callbacks":[{"events":1,"uri":"https://a.test"}]}}`: `{"did":"*","path":"a/*","allow":"-----"}`,
		`{"did":"pds:https://","path":"a#b","deny":"R","object_filters":{"n":1}}`:                                       `{"did":"*","path":"a#b","deny":"-R---","object_filters":{"n":1}}`,
		`{"did":"user:kim","path":"a//b","allow":"C","deny":"R"}`:                                                       `{"did":"user:kim","path":"*","deny":"-R---"}`,
		`{"did":"user:kim","path":"a","deny":"Q","expires_at":"soon","argument_filters":7}`:                             `{"did":"user:kim","path":"a","deny":"CRUDX"}`,
		`{"path":"a","deny":"R"}`:                 `{"did":"*","path":"a","deny":"-R---"}`,
		`{"did":"user:kim","path":"a","deny":"R`:  `{"did":"*","path":"*","deny":"CRUDX"}`,
		`{"did":"user:kim","path":"a","allow":"R`: `{"did":"*","path":"*","allow":"-----"}`,
	} {
		s := capspec.ReadStored(id(1), []byte(document))
		require.NotEmpty(t, s.Unreadable(), document)
		require.Equal(t, id(1), s.ID)
		require.Error(t, s.CheckStorable())

		listed := jsondoc.Value(s.MarshalUnder(capspec.Path{}))
		var read capspec.Spec
		require.NoError(t, read.UnmarshalJSON(listed), "a client cannot read the list")
		require.Equal(t, s.Unreadable(), read.Unreadable())
		require.Equal(t, want, string(listed.With([]string{"cap_id"}, nil).With([]string{"unreadable"}, nil)))
	}
}

func TestWhatIsRefusedAsInputStillReadsWhenItIsStored(t *testing.T) {
	for _, document := range []string{
		`{"did":"pds:https://.","path":"a","deny":"-R---"}`,
		`{"did":"*","path":"a","allow":"-R---","ext":{"not_before":"2031-01-01T00:00:00Z"}}`,
		`{"did":"*","path":"a","ext":{"callbacks":[{"events":["created"],"uri":"https://a.test/#\u0000"}]}}`,
	} {
		s := capspec.ReadStored(id(1), []byte(document))
		require.Empty(t, s.Unreadable())
		require.Error(t, s.CheckStorable())
		require.Equal(t, document, string(jsondoc.Value(s.MarshalUnder(capspec.Path{})).With([]string{"cap_id"}, nil)))
	}
}

func FuzzReadStored(f *testing.F) {
	for _, seed := range []string{
		`{"did":"pds:https://.","path":"a/*#/b","deny":"R","object_filters":{"n":1},"created_at":"2030-01-01T00:00:00Z","issuer":"did:a:b"}`,
		`{"did":"did:a:b","path":"a//b","allow":"CR","delegable":true,"source":"sources/s","spares":".hub/holds/h","later":[1]}`,
		`{"did":"*","path":".","base":"b","ext":{"callbacks":[{"events":1,"uri":"https://a.test/#\u0000","headers":{"A":1}}],"max_size":1}}`,
		`{"did":"user:kim","path":"a","allow":"R","unreadable":"x"}`,
		`{"did":"user:kim","path":"a","deny":"R`,
		`["deny"]`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		s := capspec.ReadStored(id(1), document)
		requireWarningsAreText(t, s)
		if s.Unreadable() != "" {
			require.Equal(t, crudx.None, s.Allow)
			require.Empty(t, s.Ext.Callbacks)
		}

		listed := s.MarshalUnder(capspec.Path{})
		var read capspec.Spec
		require.NoError(t, read.UnmarshalJSON(listed), "a client cannot read %s", listed)
		require.Equal(t, id(1), read.ID)
		require.Equal(t, string(listed), string(read.MarshalUnder(capspec.Path{})))
	})
}
