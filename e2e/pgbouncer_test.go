//go:build linux

package e2e

import (
	"fmt"
	"syscall"
	"testing"
)

// pgbouncer is a pooler in transaction mode.
type pgbouncer struct{ service }

func startPgBouncer(t *testing.T, target string) *pgbouncer {
	program := installed(t, "pgbouncer")
	b := &pgbouncer{newService(t)}
	b.write("users.txt", fmt.Sprintf("%q %q\n", "caphub", databasePassword))
	b.configure(target)
	b.run(command(t, program, "pgbouncer.ini"))
	return b
}

// configure sets a pool with no more connections than there are nodes, and hands
// them out in turn, so that whatever relies on a session or hoards one breaks.
func (b *pgbouncer) configure(target string) {
	targetHost, targetPort := hostAndPort(b.t, target)
	host, port := hostAndPort(b.t, b.address)
	b.write("pgbouncer.ini", fmt.Sprintf(`[databases]
caphub = host=%s port=%s

[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
`, targetHost, targetPort, host, port))
}

// moveTo sends later transactions to another server. The clients stay connected.
func (b *pgbouncer) moveTo(target string) {
	b.configure(target)
	b.signal(syscall.SIGHUP)
}
