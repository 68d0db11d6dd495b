// Package schemas holds the hub's contract in the forms that tools read.
package schemas

import _ "embed"

// Spec is the JSON Schema of a CapabilitySpecification. The hub validates every
// spec against it before it reads the grammars inside the strings.
//
//go:embed spec.schema.json
var Spec string

// OpenAPI describes the HTTP API. The hub serves it at /openapi.yaml.
//
//go:embed openapi.yaml
var OpenAPI string
