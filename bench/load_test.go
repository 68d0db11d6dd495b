package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestALoadFailsOnAnyWrongAnswer(t *testing.T) {
	const right = `[{"allowed":true},{"allowed": false}]`
	for name, c := range map[string]struct {
		status        int
		answer, fault string
	}{
		"right":    {200, right, ""},
		"chunked":  {200, strings.Repeat(" ", 40_000) + right, ""},
		"swapped":  {200, `[{"allowed":false},{"allowed":true}]`, "is wrong"},
		"too few":  {200, `[{"allowed":true}]`, "is wrong"},
		"too many": {200, right + right, "is wrong"},
		"empty":    {200, "", "is wrong"},
		"refused":  {503, right, "503"},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.answer)
			}))
			defer server.Close()
			address := server.Listener.Addr().String()
			isRight := decides("allowed", question{allowed: true}, question{})
			l := &load{address: address, exchanges: []exchange{{post(address, "/", "", nil), isRight}}}
			err := l.verify(t.Context(), 10)
			if c.fault != "" {
				require.ErrorContains(t, err, c.fault)
				return
			}
			require.NoError(t, err)
			require.EqualValues(t, 1, l.sent.Load())
		})
	}
}
