package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
)

var errURL = errors.New("the URL is unusable; give an absolute http or https URL")

// sanitize turns a transport's error into one that is safe to show. It keeps only the causes
// that are known to quote neither the request nor the answer: net/http repeats a malformed
// answer, which may echo the request.
func sanitize(ctx context.Context, host string, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("no answer from %s in time: %w", host, ctx.Err())
	}
	if fault := proxyFault(host, err); fault != nil {
		return fault
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		// The rest of the error names the hub's own name server.
		bare := &net.DNSError{
			Name: dns.Name, Err: "the name server failed", IsNotFound: dns.IsNotFound, IsTimeout: dns.IsTimeout,
		}
		if dns.IsNotFound {
			bare.Err = "no such host"
		}
		return fmt.Errorf("%w; check the name's DNS records", bare)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		if errors.Is(op, ErrRefused) {
			return fmt.Errorf("reaching %s: %w", host, op.Err)
		}
		return fmt.Errorf("reaching %s: %w; check that it is up", host, op.Err)
	}
	if certificate, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("reaching %s: %w; it needs a certificate that the hub trusts", host, certificate)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s closed the connection before its answer was complete; check its logs", host)
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return fmt.Errorf("no answer from %s in time: %w", host, context.DeadlineExceeded)
	}
	return fmt.Errorf("no valid HTTP exchange with %s; check the scheme, the port and the headers", host)
}
