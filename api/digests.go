package api

import (
	"bytes"
	"crypto"
	_ "crypto/md5" // These three register the hashes of digestAlgorithms.
	_ "crypto/sha256"
	_ "crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/caphub/caphub/internal/problem"
)

var digestAlgorithms = map[string]crypto.Hash{"sha-256": crypto.SHA256, "sha-512": crypto.SHA512, "md5": crypto.MD5}

// checkDigests refuses a write whose body is not the one its headers describe: RFC 9530's, or
// the two older ones. An unknown algorithm is passed over, as that RFC has it.
func (r *request) checkDigests(body []byte) error {
	if !r.writes {
		return nil
	}
	for _, name := range []string{"Content-Digest", "Repr-Digest", "Digest", "Content-Md5"} {
		lines := r.http.Header[name]
		if lines == nil {
			continue
		}
		stated := map[crypto.Hash][]string{}
		for entry := range strings.SplitSeq(strings.Join(lines, ","), ",") {
			algorithm, value, _ := strings.Cut(strings.TrimSpace(entry), "=")
			if name == "Content-Md5" && entry != "" {
				algorithm = "md5"
				value = entry
			}
			if hash, known := digestAlgorithms[strings.ToLower(algorithm)]; known {
				stated[hash] = append(stated[hash], value)
			}
		}
		for hash, values := range stated {
			if !allAreDigestsOf(body, hash, values) {
				return problem.New(problem.Malformed, "the body does not have the digest in the %s header, and nothing was changed: send it again", name)
			}
		}
	}
	return nil
}

// allAreDigestsOf takes base64, and the hexadecimal that some clients send in its place.
func allAreDigestsOf(body []byte, hash crypto.Hash, values []string) bool {
	hasher := hash.New()
	hasher.Write(body)
	digest := hasher.Sum(nil)
	for _, value := range values {
		value, _, _ = strings.Cut(value, ";")
		value = strings.Trim(value, ": =")
		decoded, _ := base64.RawStdEncoding.DecodeString(value) // What is no base64 is not the digest either.
		if !bytes.Equal(decoded, digest) && !strings.EqualFold(value, hex.EncodeToString(digest)) {
			return false
		}
	}
	return true
}
