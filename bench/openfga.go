package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

const openFGAVersion = "v1.23.0"

// openFGAModel has direct relations only, and a question names the collection in
// place of a path, so that a check reads one tuple and resolves no hierarchy.
const openFGAModel = `{"schema_version": "1.1", "type_definitions": [
	{"type": "user"},
	{"type": "collection",
	 "relations": {"read": {"this": {}}, "delete": {"this": {}}},
	 "metadata": {"relations": {
		"read": {"directly_related_user_types": [{"type": "user"}]},
		"delete": {"directly_related_user_types": [{"type": "user"}]}}}}]}`

// tuple writes the DID without its colons, which an id may not hold.
func tuple(did, relation, collection string) string {
	return fmt.Sprintf(`{"user":"user:%s","relation":%q,"object":"collection:%s"}`,
		strings.ReplaceAll(did, ":", "-"), relation, collection)
}

func (l *lab) startOpenFGA(
	ctx context.Context, via *proxy, p population, questions []question,
) (_ *load, stop func(), err error) {
	if err := l.install(ctx, l.dir, "github.com/openfga/openfga/cmd/openfga@"+openFGAVersion); err != nil {
		return nil, nil, err
	}
	db, drop, err := l.newDatabase(ctx)
	if err != nil {
		return nil, nil, err
	}
	uri, err := db.through(via)
	if err != nil {
		return nil, nil, err
	}
	common := []string{"--datastore-engine=postgres", "--datastore-uri=" + uri, "--log-level=error"}
	migrate := l.command(ctx, l.installed("openfga"), append([]string{"migrate"}, common...)...)
	if output, err := migrate.CombinedOutput(); err != nil {
		return nil, nil, fmt.Errorf("openfga migrate: %w: %s", err, output)
	}
	address, httpErr := freeAddress()
	grpcAddress, grpcErr := freeAddress()
	if err := errors.Join(httpErr, grpcErr); err != nil {
		return nil, nil, err
	}
	cmd := l.command(ctx, l.installed("openfga"), append([]string{
		"run", "--http-addr=" + address, "--grpc-addr=" + grpcAddress,
		"--playground-enabled=false", "--metrics-enabled=false", "--trace-enabled=false",
		// Either cache would go on allowing after a revocation.
		"--check-query-cache-enabled=false", "--check-iterator-cache-enabled=false",
		"--datastore-max-open-conns=30", "--datastore-min-open-conns=30",
	}, common...)...)
	server, err := start(ctx, cmd, "http://"+address+"/healthz")
	if err != nil {
		return nil, nil, err
	}
	stop = func() { server.stop(); drop() }
	store, model, err := populateOpenFGA(ctx, "http://"+address, p)
	if err := errors.Join(err, db.settle(ctx)); err != nil {
		stop()
		return nil, nil, err
	}
	return &load{address: address, exchanges: each(questions, func(q question) exchange {
		// Naming the model spares a query for the latest one.
		key := tuple(q.did, q.operation, q.collection)
		body := fmt.Appendf(nil, `{"authorization_model_id":%q,"tuple_key":%s}`, model, key)
		return exchange{post(address, store+"/check", "", body), decides("allowed", q)}
	})}, stop, nil
}

// populateOpenFGA returns the path of a new store with the rules, and the id of its model.
func populateOpenFGA(ctx context.Context, url string, p population) (store, model string, err error) {
	var created struct {
		Store string `json:"id"`
		Model string `json:"authorization_model_id"`
	}
	if err := call(ctx, http.MethodPost, url+"/stores", []byte(`{"name":"bench"}`), &created); err != nil {
		return "", "", err
	}
	store = "/stores/" + created.Store
	models := url + store + "/authorization-models"
	if err := call(ctx, http.MethodPost, models, []byte(openFGAModel), &created); err != nil {
		return "", "", err
	}
	for rules := range slices.Chunk(p.rules(), 100) {
		tuples := jsonArray(each(rules, func(r rule) string { return tuple(r.grantee, "read", r.collection) }))
		body := fmt.Appendf(nil, `{"writes":{"tuple_keys":%s}}`, tuples)
		if err := call(ctx, http.MethodPost, url+store+"/write", body, nil); err != nil {
			return "", "", err
		}
	}
	return store, created.Model, nil
}
