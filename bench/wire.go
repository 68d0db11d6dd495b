package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http/httputil"
	"slices"
	"strconv"
)

// post renders a request as it goes over the wire. The token may be empty.
func post(address, path, token string, body []byte) []byte {
	return wireRequest("POST", address, path, token, body)
}

func wireRequest(method, address, path, token string, body []byte) []byte {
	if token != "" {
		token = "Authorization: Bearer " + token + "\r\n"
	}
	return fmt.Appendf(nil,
		"%s %s HTTP/1.1\r\nHost: %s\r\n%sContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
		method, path, address, token, len(body), body)
}

// wire is a keep-alive connection with just enough HTTP to read an answer, so
// that the cores go to the server and not to the load.
type wire struct {
	net.Conn
	in   *bufio.Reader
	body []byte
}

func dial(address string) (*wire, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	return &wire{Conn: conn, in: bufio.NewReaderSize(conn, 16<<10)}, nil
}

// roundTrip returns the body of a 2xx answer, which is valid until the next call.
func (w *wire) roundTrip(request []byte) ([]byte, error) {
	if _, err := w.Write(request); err != nil {
		return nil, err
	}
	line, err := w.in.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	var refusal string
	if !bytes.HasPrefix(line, []byte("HTTP/1.1 2")) {
		refusal = string(bytes.TrimSpace(line))
	}
	length, chunked := 0, false
	for len(line) > len("\r\n") {
		if line, err = w.in.ReadSlice('\n'); err != nil {
			return nil, err
		}
		// Every server here is written in Go, and spells its headers alike.
		if value, ok := bytes.CutPrefix(line, []byte("Content-Length:")); ok {
			if length, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil {
				return nil, err
			}
		}
		chunked = chunked || bytes.HasPrefix(line, []byte("Transfer-Encoding: chunked"))
	}
	if err = w.readBody(length, chunked); err == nil && refusal != "" {
		err = fmt.Errorf("%s: %.300s", refusal, w.body)
	}
	return w.body, err
}

func (w *wire) readBody(length int, chunked bool) error {
	if !chunked {
		w.body = slices.Grow(w.body[:0], length)[:length]
		_, err := io.ReadFull(w.in, w.body)
		return err
	}
	body := bytes.NewBuffer(w.body[:0])
	if _, err := body.ReadFrom(httputil.NewChunkedReader(w.in)); err != nil {
		return err
	}
	w.body = body.Bytes()
	_, err := w.in.Discard(len("\r\n"))
	return err
}
