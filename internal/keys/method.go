package keys

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// method is a verification method of a DID document: a public key in one of several forms.
type method struct {
	ID        string         `json:"id"`
	Type      jsontext.Value `json:"type"`
	Multibase string         `json:"publicKeyMultibase"`
	Base58    string         `json:"publicKeyBase58"`
	PEM       string         `json:"publicKeyPem"`
	JWK       jsontext.Value `json:"publicKeyJwk"`

	// The rest may hold any JSON without making the method malformed: see [olderForm].
	Hex     stringList     `json:"publicKeyHex"`
	Base64  stringList     `json:"publicKeyBase64"`
	Revoked jsontext.Value `json:"revoked"`
	// References is how drafts of DID Core pointed from "authentication" to a key.
	References stringList `json:"publicKey"`
}

// keyType is a "type" of method that may give its key as plain bytes.
type keyType struct {
	name string
	// fromBare reads a key that has no multicodec prefix. It is nil if the type names no curve.
	fromBare func([]byte) (Public, error)
	older    bool // See [olderForm].
}

var keyTypes = []keyType{
	{name: "Multikey"},
	{name: "Ed25519VerificationKey2018", fromBare: fromEd25519},
	{name: "Ed25519VerificationKey2020", fromBare: fromEd25519},
	{name: "EcdsaSecp256k1VerificationKey2019", fromBare: fromSecp256k1},
	{name: "Secp256k1VerificationKey2018", fromBare: fromSecp256k1},
	{name: "EcdsaSecp256r1VerificationKey2019", fromBare: fromP256},
	{name: "P256Key2021", fromBare: fromP256},
	{name: "Ed25519VerificationKey", fromBare: fromEd25519, older: true},
	{name: "ED25519SignatureVerification", fromBare: fromEd25519, older: true},
	{name: "Ed25519SignatureAuthentication2018", fromBare: fromEd25519, older: true},
	{name: "EcdsaSecp256k1RecoveryMethod2020", fromBare: fromSecp256k1, older: true},
	{name: "EcdsaPublicKeySecp256k1", fromBare: fromSecp256k1, older: true},
	{name: "Secp256k1SignatureVerificationKey2018", fromBare: fromSecp256k1, older: true},
	{name: "Secp256k1SignatureAuthentication2018", fromBare: fromSecp256k1, older: true},
	{name: "Secp256r1VerificationKey2018", fromBare: fromP256, older: true},
}

// unsupportedError is an [errUnsupported] that gives its own reason.
type unsupportedError struct{ reason error }

func (e unsupportedError) Error() string   { return "the key is unsupported: " + e.reason.Error() }
func (e unsupportedError) Unwrap() []error { return []error{errUnsupported, e.reason} }

func unsupported(reason error) error { return unsupportedError{reason} }

// olderForm turns any fault in a key into [errUnsupported]. It is for forms that stored
// specs may hold unchecked: a malformed key in one must not make such a spec unreadable.
func olderForm(key Public, err error) (Public, error) {
	if err != nil && !errors.Is(err, errUnsupported) {
		return Public{}, unsupported(err)
	}
	return key, err
}

// form reads one of the members that hold a method's key.
type form func() (Public, error)

// key returns the method's key. The error is errUnsupported for a key that is merely of
// a form or a type that the hub does not use.
func (m method) key() (Public, error) {
	if forms := m.forms(); len(forms) > 0 {
		return agreedKey(forms)
	}
	if forms := m.olderForms(); len(forms) > 0 {
		return olderForm(agreedKey(forms))
	}
	return Public{}, unsupported(errors.New(
		"it has no publicKeyMultibase, publicKeyJwk, publicKeyPem, publicKeyBase58, publicKeyHex or publicKeyBase64"))
}

func (m method) forms() []form {
	var forms []form
	if m.JWK != nil && m.JWK.Kind() != 'n' {
		forms = append(forms, func() (Public, error) { return fromJWK(m.JWK) })
	}
	if m.PEM != "" {
		forms = append(forms, func() (Public, error) { return fromPEM(m.PEM) })
	}
	if m.Multibase != "" {
		forms = append(forms, m.typedForm(func(t keyType) (Public, error) { return t.fromMultibase(m.Multibase) }))
	}
	if m.Base58 != "" {
		forms = append(forms, m.bareForm("publicKeyBase58", m.Base58, decodeBase58))
	}
	return forms
}

func (m method) olderForms() []form {
	var forms []form
	if len(m.Hex) == 1 {
		forms = append(forms, m.bareForm("publicKeyHex", m.Hex[0], decodeHex))
	}
	if len(m.Base64) == 1 {
		forms = append(forms, m.bareForm("publicKeyBase64", m.Base64[0], decodeBase64))
	}
	return forms
}

// agreedKey returns the key that all of forms give. There must be at least one.
func agreedKey(forms []form) (Public, error) {
	key, err := forms[0]()
	for _, read := range forms[1:] {
		other, otherErr := read()
		if err != nil || otherErr != nil || other.did != key.did {
			return Public{}, errors.New("the key is given in more than one form, and they do not agree; keep one")
		}
	}
	return key, err
}

// typedForm returns a form whose reading depends on the method's type.
func (m method) typedForm(read func(keyType) (Public, error)) form {
	return func() (Public, error) {
		types := readStrings(m.Type)
		if len(types) == 0 {
			return read(keyType{})
		}
		i := slices.IndexFunc(keyTypes, func(t keyType) bool { return slices.Contains(types, t.name) })
		switch {
		case i < 0:
			names := strings.Join(types, ", ")
			return Public{}, unsupported(fmt.Errorf(`the hub checks no signature with the "type" %.60q`, names))
		case keyTypes[i].older:
			return olderForm(read(keyTypes[i]))
		}
		return read(keyTypes[i])
	}
}

// bareForm returns the form of a member that holds only the key's bytes.
func (m method) bareForm(member, encoded string, decode func(string) ([]byte, error)) form {
	return m.typedForm(func(t keyType) (Public, error) {
		if t.fromBare == nil {
			return Public{}, fmt.Errorf(
				`a %s does not say its curve; give a "type" such as Ed25519VerificationKey2018`, member)
		}
		data, err := decode(encoded)
		if err != nil {
			return Public{}, err
		}
		return t.fromBare(data)
	})
}

func (t keyType) fromMultibase(encoded string) (Public, error) {
	data, err := decodeAnyMultibase(encoded)
	if err != nil {
		return Public{}, err
	}
	// No key with a multicodec prefix has the size of a bare one.
	isBare := len(data) == ed25519.PublicKeySize || len(data) == compressedBytes || len(data) == uncompressedBytes
	if isBare && t.fromBare != nil {
		return t.fromBare(data)
	}
	return fromMulticodec(data)
}
