package store

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A hub's tables are all in one schema, which it chooses as it starts and keeps to from then on.
// PostgreSQL would make them in the first schema on the search path. But the path can come to mean
// something else, and a hub that then started empty would have lost its denies and its key.

// schemaInfo is a schema, as the hub's role sees it.
type schemaInfo struct {
	Name              string
	MayUse, MayCreate bool
	// HoldsHub says that it has a hub's tables. The role may own them, or only be able to read them.
	HoldsHub, OwnsHub, ReadsHub bool
}

const selectSchemas = `
	SELECT nspname, has_schema_privilege(n.oid, 'USAGE'), has_schema_privilege(n.oid, 'CREATE'), c.oid IS NOT NULL,
		coalesce(pg_get_userbyid(relowner) = current_user, false), coalesce(has_table_privilege(c.oid, 'SELECT'), false)
	FROM pg_namespace n LEFT JOIN pg_class c ON relnamespace = n.oid AND relname = '` + migrationsTable + `'
	ORDER BY nspname`

// pathOrigin is who set a search path.
type pathOrigin int

const (
	// byDefault is PostgreSQL's own: "$user", public.
	byDefault pathOrigin = iota
	// byOthers is a setting of the server, the database or the shell, which need not be meant for the hub.
	byOthers
	byRole
	// byConnection is the URL.
	byConnection
)

// userSchema, on a search path, stands for the schema that is named like the role.
const userSchema = "$user"

// schemaChoice is what the choice of a schema rests on.
type schemaChoice struct {
	role    string
	path    []string
	origin  pathOrigin
	schemas []schemaInfo
}

// readPath reads the role, the search path and who set it.
func (c *schemaChoice) readPath(ctx context.Context, probe pgx.Tx, url string) error {
	var path, source string
	err := probe.QueryRow(ctx, `SELECT current_user, setting, source FROM pg_settings WHERE name = 'search_path'`).
		Scan(&c.role, &path, &source)
	if err != nil {
		return fmt.Errorf("reading the search path: %w", err)
	}
	c.path = splitSearchPath(path)
	c.origin = originOf(source, url)
	return nil
}

// readChoice returns what the choice rests on, and the search path that the session had. Behind a
// pooler any client may have left that one, so the path that a new session would have counts instead.
func readChoice(
	ctx context.Context, conn *pgx.Conn, url string, pooled bool,
) (c schemaChoice, found []string, _ error) {
	probe, err := conn.Begin(ctx)
	if err != nil {
		return c, nil, fmt.Errorf("beginning to look for the hub's tables: %w", err)
	}
	defer func() { _ = probe.Rollback(ctx) }() // It wrote nothing.
	if err := c.readPath(ctx, probe, url); err != nil {
		return c, nil, err
	}
	found = c.path
	inURL := strings.Contains(url, "search_path")
	switch {
	case inURL && c.isIn(conn.Config().RuntimeParams):
		c.origin = byConnection
	case inURL && (pooled || c.origin != byConnection):
		return c, nil, fmt.Errorf("the URL sets search_path, but the server has %s, so a pooler has dropped it: take it out of the URL, and choose the schema with ALTER ROLE %s SET search_path = SCHEMA", strings.Join(c.path, ", "), quote(c.role))
	case pooled:
		if _, err := probe.Exec(ctx, `SET LOCAL search_path TO DEFAULT`); err != nil {
			return c, nil, fmt.Errorf("setting the session's search path aside: %w", err)
		}
		if err := c.readPath(ctx, probe, url); err != nil {
			return c, nil, err
		}
	}
	rows, _ := probe.Query(ctx, selectSchemas) // The rows have the error.
	if c.schemas, err = pgx.CollectRows(rows, pgx.RowToStructByPos[schemaInfo]); err != nil {
		return c, nil, fmt.Errorf("looking for the hub's tables: %w", err)
	}
	return c, found, nil
}

// checkSessionPath refuses if a shared session's path leads to another of the role's hubs than
// the chosen one. The pooler itself may have set it, for this hub.
func (c *schemaChoice) checkSessionPath(path []string, chosen schemaInfo) error {
	if slices.Equal(path, c.path) {
		return nil
	}
	session := schemaChoice{role: c.role, path: path, origin: byOthers, schemas: c.schemas}
	first, _ := session.firstOnPath() // A path that leads nowhere leads to no hub.
	if !first.OwnsHub || first.Name == chosen.Name {
		return nil
	}
	return fmt.Errorf("the role's search path leads to the schema %s, but that of the pooler's session to the hub in %s, and either could be meant: give each hub a role of its own, with ALTER ROLE ... SET search_path = SCHEMA, and have the pooler reconnect", quote(chosen.Name), quote(first.Name))
}

// findSchema returns the schema that the hub is to use.
func findSchema(ctx context.Context, probe *pgx.Conn, url string, pooled bool, log *slog.Logger) (string, error) {
	c, sessionPath, err := readChoice(ctx, probe, url, pooled)
	if err != nil {
		return "", err
	}
	chosen, err := c.choose()
	if err != nil {
		return "", err
	}
	if err := c.checkSessionPath(sessionPath, chosen); err != nil {
		return "", err
	}
	others := c.hubsWhere(func(s schemaInfo) bool { return s.Name != chosen.Name })
	if !chosen.HoldsHub && len(others) > 0 {
		log.Warn("starting a new, empty hub beside those in other schemas of this database",
			"schema", chosen.Name, "others", schemaNames(others))
	}
	return chosen.Name, nil
}

// originOf reads the source of a setting in pg_settings.
func originOf(source, url string) pathOrigin {
	switch source {
	case "default":
		return byDefault
	case "user", "database user":
		return byRole
	case "client", "session":
		if strings.Contains(os.Getenv("PGOPTIONS"), "search_path") && !strings.Contains(url, "search_path") {
			return byOthers
		}
		return byConnection
	}
	return byOthers
}

// isIn reports whether the server's search path is the one in a connection's parameters.
func (c *schemaChoice) isIn(parameters map[string]string) bool {
	return slices.Equal(c.path, splitSearchPath(parameters["search_path"]))
}

var searchPathEntry = regexp.MustCompile(`"((?:[^"]|"")*)"|[^,\s]+`)

// splitSearchPath returns the names on a search path. Those without quotes stand for their lower case.
func splitSearchPath(path string) (names []string) {
	for _, entry := range searchPathEntry.FindAllStringSubmatch(path, -1) {
		if strings.HasPrefix(entry[0], `"`) {
			names = append(names, strings.ReplaceAll(entry[1], `""`, `"`))
		} else {
			names = append(names, strings.Map(lowerASCII, entry[0]))
		}
	}
	return names
}

func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r - 'A' + 'a'
	}
	return r
}

// choose returns the first schema on the path, unless the hub's tables are in another or may be.
func (c *schemaChoice) choose() (schemaInfo, error) {
	first, err := c.firstOnPath()
	if err != nil {
		return first, err
	}
	// A schema comes to the front as "$user" just by being made. Nobody chose it for the hub.
	named := slices.Contains(c.path, first.Name)
	rivals := c.hubsWhere(func(s schemaInfo) bool { return s.Name != first.Name && c.mayBeOurs(s, first, named) })
	switch {
	case len(rivals) == 0 && !first.HoldsHub && !first.MayCreate:
		return first, fmt.Errorf("the role %[1]s may not create the hub's tables in the schema %[2]s: run GRANT CREATE ON SCHEMA %[2]s TO %[1]s, or give it a schema of its own with CREATE SCHEMA AUTHORIZATION %[1]s", quote(c.role), quote(first.Name))
	case len(rivals) == 0:
		return first, nil
	case len(rivals) == 1 && rivals[0].OwnsHub && c.isOnPath(rivals[0]) && !named && !first.HoldsHub:
		return rivals[0], nil
	}
	return first, fmt.Errorf("the search path leads to the schema %s, but there are a hub's tables in %s, and either could be meant: name one by adding search_path=SCHEMA to the database URL, or behind a pooler with ALTER ROLE %s SET search_path = SCHEMA, where a second hub needs a role of its own%s", quote(first.Name), schemaNames(rivals), quote(c.role), environmentHint())
}

// mayBeOurs reports whether this hub may have run in the schema other, which holds a hub's
// tables, before first came to the front of the path.
func (c *schemaChoice) mayBeOurs(other, first schemaInfo, named bool) bool {
	switch {
	case named && (first.HoldsHub || c.origin == byConnection):
		return false
	case first.HoldsHub:
		return other.OwnsHub && c.isOnPath(other)
	case !c.isOnPath(other):
		return other.OwnsHub
	case named && c.origin == byRole:
		return other.OwnsHub
	}
	return other.ReadsHub
}

// firstOnPath returns the schema in which PostgreSQL would make a table. PostgreSQL passes over
// one that is missing or closed to the role, which is refused here if it may have been meant.
func (c *schemaChoice) firstOnPath() (schemaInfo, error) {
	for _, entry := range c.path {
		name := c.resolve(entry)
		if strings.HasPrefix(name, "pg_") { // PostgreSQL's own
			continue
		}
		meant := entry != userSchema && c.origin == byConnection
		i := slices.IndexFunc(c.schemas, func(s schemaInfo) bool { return s.Name == name })
		switch {
		case i < 0 && meant:
			return schemaInfo{}, fmt.Errorf("the search path starts with the schema %[1]s, which does not exist: run CREATE SCHEMA %[1]s AUTHORIZATION %[2]s, or take it off the path", quote(name), quote(c.role))
		case i < 0:
		case c.schemas[i].MayUse:
			return c.schemas[i], nil
		case meant || c.schemas[i].ReadsHub:
			return schemaInfo{}, fmt.Errorf("the role %[1]s may not use the schema %[2]s: run GRANT USAGE, CREATE ON SCHEMA %[2]s TO %[1]s", quote(c.role), quote(name))
		}
	}
	return schemaInfo{}, fmt.Errorf("the role %[1]s has no schema that it may use on its search path (%[2]s): make one with CREATE SCHEMA AUTHORIZATION %[1]s, or add search_path=SCHEMA to the database URL%[3]s", quote(c.role), strings.Join(c.path, ", "), environmentHint())
}

// resolve returns the name of the schema that an entry of the path stands for.
func (c *schemaChoice) resolve(entry string) string {
	if entry == userSchema {
		return c.role
	}
	return entry
}

func (c *schemaChoice) isOnPath(s schemaInfo) bool {
	return s.MayUse && slices.ContainsFunc(c.path, func(entry string) bool { return c.resolve(entry) == s.Name })
}

// hubsWhere returns the schemas that hold a hub's tables and pass a test.
func (c *schemaChoice) hubsWhere(test func(schemaInfo) bool) []schemaInfo {
	return slices.DeleteFunc(slices.Clone(c.schemas), func(s schemaInfo) bool { return !s.HoldsHub || !test(s) })
}

func schemaNames(schemas []schemaInfo) string {
	return strings.Join(column(schemas, func(s schemaInfo) string { return quote(s.Name) }), " and ")
}

// quote returns a name as SQL writes it.
func quote(name string) string { return pgx.Identifier{name}.Sanitize() }
