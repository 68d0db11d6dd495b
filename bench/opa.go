package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const opaVersion = "v1.22.4"

// opaPolicy neither loops nor matches a glob: every step is a lookup by key.
const opaPolicy = `package hub

default allow := false

allow if {
	["collections", name, _] = split(input.path, "/")
	data.grants[input.did][name][input.operation]
}
`

func (l *lab) startOPA(ctx context.Context, p population, questions []question) (_ *load, stop func(), err error) {
	if err := l.install(ctx, l.dir, "github.com/open-policy-agent/opa@"+opaVersion); err != nil {
		return nil, nil, err
	}
	type operations map[string]bool
	grants := map[string]map[string]operations{}
	for _, r := range p.rules() {
		if grants[r.grantee] == nil {
			grants[r.grantee] = map[string]operations{}
		}
		grants[r.grantee][r.collection] = operations{"read": true}
	}
	data, err := json.Marshal(map[string]any{"grants": grants})
	if err != nil {
		return nil, nil, err
	}
	address, err := freeAddress()
	if err := errors.Join(err,
		os.WriteFile(filepath.Join(l.dir, "data.json"), data, 0o600),
		os.WriteFile(filepath.Join(l.dir, "policy.rego"), []byte(opaPolicy), 0o600),
	); err != nil {
		return nil, nil, err
	}
	cmd := l.command(ctx, l.installed("opa"), "run", "--server", "--addr", address,
		"--skip-version-check", "--log-level", "error", "--optimize-store-for-read-speed", "policy.rego", "data.json")
	cmd.Env = append(cmd.Env, "OPA_VERSION_CHECK_SERVICE_URL="+l.nowhere.URL) // should the flag ever stop working
	server, err := start(ctx, cmd, "http://"+address+"/health")
	if err != nil {
		return nil, nil, err
	}
	return &load{address: address, exchanges: each(questions, func(q question) exchange {
		body := fmt.Appendf(nil, `{"input":{"did":%q,"operation":%q,"path":%q}}`, q.did, q.operation, q.path())
		return exchange{post(address, "/v1/data/hub/allow", "", body), decides("result", q)}
	})}, server.stop, nil
}
