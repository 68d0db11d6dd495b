package main

import (
	"cmp"
	"context"
	"os"
	"slices"
)

// hubSetup is how a hub differs from the usual one, which has no lease, since its database is an outside one.
type hubSetup struct {
	// binary is by default the lab's.
	binary *hubBinary
	// flags are written as --name=value.
	flags []string
	env   []string
	// via is the way to the database, if that is not direct.
	via *proxy
}

// hub is a caphub server with a database of its own, and its first owner.
type hub struct {
	*process
	*owner
	hubSetup
	lab            *lab
	dir            string
	metricsAddress string
	db             database
	dropDatabase   func()
}

func (l *lab) startHub(ctx context.Context, setup hubSetup) (*hub, error) {
	h := &hub{lab: l, hubSetup: setup}
	h.binary = cmp.Or(h.binary, l.binary)
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	if h.metricsAddress, err = freeAddress(); err != nil {
		return nil, err
	}
	if h.dir, err = os.MkdirTemp(l.dir, "hub-"); err != nil {
		return nil, err
	}
	if h.owner, err = newOwner(address); err != nil {
		return nil, err
	}
	if h.db, h.dropDatabase, err = l.newDatabase(ctx); err != nil {
		return nil, err
	}
	if err := h.boot(ctx); err != nil {
		return nil, err
	}
	if err := h.admitService(ctx); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *hub) boot(ctx context.Context) error {
	url, err := h.db.through(h.via)
	if err != nil {
		return err
	}
	cmd := h.lab.command(ctx, h.binary.file, append([]string{
		"serve", "--listen", h.address, "--data-dir", h.dir, "--database-url", url, "--owners", string(h.self.did),
		"--plc-url", h.lab.nowhere.URL, "--handle-resolver", h.lab.nowhere.URL,
		"--allow-outbound", "127.0.0.0/8", "--log-level", "warn", "--metrics-listen", h.metricsAddress,
	}, h.flags...)...)
	cmd.Env = append(cmd.Env, h.env...)
	p, err := start(ctx, cmd, "http://"+h.address+"/readyz")
	if err == nil {
		h.process = p
	}
	return err
}

func (h *hub) close() {
	h.stop()
	h.dropDatabase()
}

func (h *hub) populate(ctx context.Context, p population) error {
	for rules := range slices.Chunk(p.rules(), 10_000) {
		if err := h.grant(ctx, each(rules, rule.spec)...); err != nil {
			return err
		}
	}
	return h.db.settle(ctx)
}

func (l *lab) startPopulatedHub(ctx context.Context, setup hubSetup, p population) (*hub, error) {
	h, err := l.startHub(ctx, setup)
	if err != nil {
		return nil, err
	}
	if err := h.populate(ctx, p); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}
