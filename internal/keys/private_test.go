package keys_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"

	"github.com/caphub/caphub/internal/keys"
)

func generate(t testing.TB, algorithm string) *keys.Private {
	t.Helper()
	key, err := keys.Generate(algorithm)
	require.NoError(t, err)
	return key
}

func TestKeysSurviveEveryEncoding(t *testing.T) {
	for _, algorithm := range []string{keys.EdDSA, keys.ES256, keys.ES256K, keys.RS256} {
		t.Run(algorithm, func(t *testing.T) {
			generated := generate(t, algorithm)
			private, err := keys.ParsePrivate(generated.PEM())
			require.NoError(t, err)
			public, err := keys.FromDID(generated.Public().DID())
			require.NoError(t, err)
			require.Equal(t, algorithm, public.Algorithm())
			require.Equal(t, "did:key:"+public.Multibase(), private.Public().DID())
			require.Equal(t, "private key of "+public.DID(), fmt.Sprint(private))

			token, err := private.Token(public.DID(), "https://hub.example", time.Unix(1000, 0), time.Minute)
			require.NoError(t, err)
			parts := strings.Split(token, ".")
			claims, err := base64.RawURLEncoding.DecodeString(parts[1])
			require.NoError(t, err)
			require.JSONEq(t, `{"iss":"`+public.DID()+`","aud":"https://hub.example","iat":1000,"exp":1060}`, string(claims))

			signature, err := base64.RawURLEncoding.DecodeString(parts[2])
			require.NoError(t, err)
			message := []byte(parts[0] + "." + parts[1])
			require.NoError(t, public.Verify(message, signature))
			require.Error(t, public.Verify(message[1:], signature))
			require.Error(t, public.Verify(message, signature[1:]))
			require.Error(t, public.Verify(message, nil))
			require.Error(t, keys.Public{}.Verify(message, signature))
		})
	}
	require.Nil(t, jwt.GetSigningMethod(keys.ES256K), "nothing may be registered for the whole process")
}

func TestUnusablePrivateKeys(t *testing.T) {
	_, err := keys.Generate("HS256")
	require.ErrorContains(t, err, "use EdDSA")

	p384, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalECPrivateKey(p384)
	require.NoError(t, err)
	for want, data := range map[string][]byte{
		"not PEM":      []byte("hello"),
		"unreadable":   pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: []byte("junk")}),
		"another type": pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: der}),
		"unsupported":  pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}),
	} {
		_, err := keys.ParsePrivate(data)
		require.ErrorContains(t, err, want)
	}
}
