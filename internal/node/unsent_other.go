//go:build !linux && !darwin

package node

import (
	"net"
	"net/http"
)

// limitUnsent does nothing on a system without TCP_NOTSENT_LOWAT.
func limitUnsent(net.Conn, http.ConnState) {}
