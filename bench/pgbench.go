package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"time"
)

// The least that storing a small asset could cost: one row under one key.
const (
	floorTable  = `CREATE TABLE records (id uuid PRIMARY KEY, content text NOT NULL)`
	floorInsert = `INSERT INTO records VALUES (gen_random_uuid(), '` + smallRecord + `');`
)

var pgbenchRate = regexp.MustCompile(`tps = ([0-9.]+)`)

// insertRate has pgbench do one INSERT at a time on each of as many connections as the hub's load has.
func (l *lab) insertRate(ctx context.Context, length time.Duration) (float64, error) {
	db, drop, err := l.newDatabase(ctx)
	if err != nil {
		return 0, err
	}
	defer drop()
	script := filepath.Join(l.dir, "insert.sql")
	if err := os.WriteFile(script, []byte(floorInsert), 0o600); err != nil {
		return 0, err
	}
	if err := db.exec(ctx, floorTable); err != nil {
		return 0, err
	}
	seconds := max(int(length.Seconds()), 1)
	pgbench := exec.CommandContext(ctx, l.postgres.Tool("pgbench"),
		"--no-vacuum", "--protocol=prepared", "--file", script,
		"--client", strconv.Itoa(busy), "--jobs", strconv.Itoa(runtime.NumCPU()),
		"--time", strconv.Itoa(seconds), string(db))
	output, err := pgbench.CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("pgbench: %w: %s", err, output)
	}
	rate := pgbenchRate.FindSubmatch(output)
	if rate == nil {
		return 0, fmt.Errorf("pgbench gave no rate: %s", output)
	}
	return strconv.ParseFloat(string(rate[1]), 64)
}
