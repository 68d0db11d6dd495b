package api_test

import (
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/api"
	"github.com/caphub/caphub/internal/hubtest"
	"github.com/caphub/caphub/internal/pgtest"
	"github.com/caphub/caphub/schemas"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// start runs a hub for a parallel test, and returns an owner and someone else.
func start(t *testing.T) (h *hubtest.Hub, owner, alice *hubtest.Caller) {
	t.Parallel()
	h = hubtest.Start(t)
	owner = h.NewOwner()
	return h, owner, owner.NewCaller()
}

const asJSON = "Content-Type: application/json"

// The responses of every other test are checked against the description too.
func TestRoutesAgreeWithTheDescription(t *testing.T) {
	_, owner, _ := start(t)
	require.Equal(t, schemas.OpenAPI, string(owner.Do("GET", "/openapi.yaml", "").Is(200).Body))
	operations, err := hubtest.Operations()
	require.NoError(t, err)
	served := map[string]bool{}
	for _, route := range api.Routes() {
		path := regexp.MustCompile(`[:*]\w+`).ReplaceAllString(route[1], "x")
		paths := []string{path}
		if strings.HasSuffix(route[1], "/collections/*path") {
			paths = append(paths, path+"/")
		}
		for _, path := range paths {
			at := slices.IndexFunc(operations, func(o hubtest.Operation) bool { return o.Describes(route[0], path) })
			if at < 0 && route[0] == http.MethodHead {
				continue // The description says once, in words, that it goes with GET.
			}
			require.GreaterOrEqual(t, at, 0, "%s is not described", route)
			served[operations[at].Operation.OperationID] = true
		}
	}
	for _, o := range operations {
		require.True(t, served[o.Operation.OperationID], "%s %s is described but not served", o.Method, o.Path)
	}
}
