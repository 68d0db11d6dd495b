package capspec

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/xeipuuv/gojsonschema"

	"github.com/caphub/caphub/internal/jsondoc"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/schemas"
)

var specSchema = sync.OnceValues(func() (*gojsonschema.Schema, error) {
	return gojsonschema.NewSchema(gojsonschema.NewStringLoader(schemas.Spec))
})

// validateSchema checks the shape of a spec against its JSON Schema.
func validateSchema(v jsondoc.Value) error {
	schema, err := specSchema()
	if err != nil {
		return fmt.Errorf("compiling the schema of specs: %w", err)
	}
	result, err := schema.Validate(gojsonschema.NewRawLoader(schemaInput(v)))
	if err != nil {
		return fmt.Errorf("validating a spec: %w", err)
	}
	if result.Valid() {
		return nil
	}
	// The library reports in the order of a map. A misspelt member explains most
	// other faults, so it comes first.
	fault := slices.MinFunc(result.Errors(), func(a, b gojsonschema.ResultError) int {
		return strings.Compare(a.Type()+a.String(), b.Type()+b.String())
	})
	var pointer strings.Builder
	for _, name := range strings.Split(fault.Context().String("\x00"), "\x00")[1:] {
		pointer.WriteString(jsondoc.Pointer(name))
	}
	return problem.At(pointer.String(), explainFault(fault, pointer.Len() == 0))
}

func explainFault(fault gojsonschema.ResultError, topLevel bool) error {
	details := fault.Details()
	name := fmt.Sprint(details["property"])
	switch fault.(type) {
	case *gojsonschema.AdditionalPropertyNotAllowedError:
		if !topLevel {
			return jsondoc.UnknownMember(name, callbackMembers)
		}
		return jsondoc.UnknownMember(name, usersSpecMembers())
	case *gojsonschema.RequiredError:
		return problem.Invalidf(jsondoc.Pointer(name), "%q is missing: every spec needs a grantee and a path", name)
	case *gojsonschema.InvalidTypeError:
		expected := strings.NewReplacer("[", "", "]", "", ",", " or ").Replace(fmt.Sprint(details["expected"]))
		return fmt.Errorf("the type here must be %s, not %s", expected, details["given"])
	case *gojsonschema.ArrayMaxItemsError:
		return fmt.Errorf("a spec may have at most %d callbacks: put the others in another spec", maxCallbacks)
	}
	return fmt.Errorf("the value %s", strings.ToLower(fault.Description()))
}

// schemaInput returns a user's JSON in the form that the schema library walks.
func schemaInput(v jsondoc.Value) any {
	switch v.Kind() {
	case jsondoc.Object:
		object := map[string]any{}
		for name, value := range v.Members() {
			object[string(name)] = schemaInput(value)
		}
		return object
	case jsondoc.Array:
		array := []any{}
		for _, element := range v.Elements() {
			array = append(array, schemaInput(element))
		}
		return array
	case jsondoc.Number:
		// The library would expand 1e999999 in full. The schema asks only for a
		// number or a small integer, so a fraction can stand in.
		if _, exponent, _ := strings.Cut(strings.ToLower(string(v)), "e"); len(exponent) > 3 || len(v) > 64 {
			return json.Number("0.5")
		}
		return json.Number(v)
	case jsondoc.String:
		return v.Text()
	case jsondoc.Bool:
		return v[0] == 't'
	case jsondoc.Absent, jsondoc.Null:
	}
	return nil
}
