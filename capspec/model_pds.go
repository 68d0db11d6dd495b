package capspec

import (
	"fmt"
	"net/url"
	"strings"
)

// PDSOrigin returns the one spelling of a PDS's URL that "pds:" grantees are
// compared in: its scheme and host in lower case, without a default port.
func PDSOrigin(rawURL string) (string, error) {
	origin, ok := originOf(rawURL)
	// Some hosts, such as "." or one with an escape, leave an origin that is no URL or another one.
	again, _ := originOf(origin)
	if !ok || again != origin {
		return "", errNoPDS(rawURL)
	}
	return origin, nil
}

// parseStoredPDS keeps a URL that has no stable origin as it is written. It then
// reads back the same, and matches no account.
func parseStoredPDS(rawURL string) (Grantee, error) {
	if _, ok := originOf(rawURL); !ok {
		return Grantee{}, errNoPDS(rawURL)
	}
	origin, err := PDSOrigin(rawURL)
	if err != nil {
		origin = rawURL
	}
	return Grantee{kind: granteePDS, text: pdsPrefix + origin}, nil
}

func errNoPDS(rawURL string) error {
	return fmt.Errorf(`%.100q is not the URL of a PDS: write just its origin, as in "https://pds.example.com"`, rawURL)
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func originOf(rawURL string) (origin string, ok bool) {
	u, err := url.Parse(rawURL)
	if err != nil || len(rawURL) > maxNameBytes || defaultPorts[u.Scheme] == "" || u.Hostname() == "" {
		return "", false
	}
	if u.User != nil || strings.Trim(u.Path, "/") != "" || strings.ContainsAny(rawURL, "*?#") {
		return "", false
	}
	host := strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if port := strings.TrimLeft(u.Port(), "0"); port != "" && port != defaultPorts[u.Scheme] {
		host += ":" + port
	}
	return u.Scheme + "://" + host, true
}
