package callbacks_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/callbacks"
)

const (
	secret = "whsec_bm90IGEgcmVhbCBzZWNyZXQ="
	body   = `{"type":"asset.created","timestamp":"2030-01-01T00:00:00Z","data":{"path":"collections/notes/1","object":{"version":1}}}`
)

func signed(sent string, at time.Time, secrets ...string) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(sent))
	if err := callbacks.Sign(r.Header, "id-1", at, []byte(body), secrets...); err != nil {
		log.Fatal(err)
	}
	return r
}

func ExampleVerify() {
	subscriber := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n, err := callbacks.Verify(r, secret)
		if err != nil {
			http.Error(w, "bad signature", http.StatusUnauthorized)
			return
		}
		fmt.Println(n.Type, n.Data.Path, n.Data.Object.Get("version"))
	})

	subscriber.ServeHTTP(httptest.NewRecorder(), signed(body, time.Now(), secret))
	// Output: asset.created collections/notes/1 1
}

func TestVerifyRefuses(t *testing.T) {
	for name, r := range map[string]*http.Request{
		"another body":   signed(strings.Replace(body, "created", "deleted", 1), time.Now(), secret),
		"another secret": signed(body, time.Now(), "whsec_b3RoZXI="),
		"no signature":   signed(body, time.Now()),
		"an old request": signed(body, time.Now().Add(-time.Hour), secret),
	} {
		_, err := callbacks.Verify(r, secret)
		require.Error(t, err, name)
	}
}
