// Package e2e holds the tests that need real processes: the caphub binary, which
// they kill and pause, PostgreSQL with a standby, PgBouncer, docker-registry and
// skopeo. They run on Linux, and talk to loopback only.
//
// A test whose program is not installed is skipped, or fails if the variable CI is set.
package e2e
