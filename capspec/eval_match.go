package capspec

import (
	"cmp"

	"github.com/caphub/caphub/crudx"
)

// Test is one of the conditions that a spec must meet to apply to a request.
type Test string

// The tests, in the order in which they are made. A new one also needs a place in
// nearness, words in [Step.Why], and a value of "failed" in openapi.yaml.
const (
	TestGrantee         Test = "grantee"
	TestPath            Test = "path"
	TestExpiry          Test = "expiry"
	TestNotBefore       Test = "not_before"
	TestOperation       Test = "operation"
	TestArgumentFilters Test = "argument_filters"
	TestObjectFilters   Test = "object_filters"
	// TestParent fails when a spec further up a chain of delegations does not apply.
	TestParent Test = "parent"
	// TestIssuer fails when a deny covers an issuer in a chain of delegations.
	TestIssuer Test = "issuer"
	// TestHandle fails when a deny may cover the caller, whose handle or PDS is unknown.
	TestHandle Test = "handle"
	// TestCapability fails when the request names another spec, or other levels.
	TestCapability Test = "capability"
)

// testWithoutObject makes the tests of an allow that need neither the caller nor
// the control object, and returns the first that fails, or "".
func (e *evaluation) testWithoutObject(spec *Spec) Test {
	switch {
	case !spec.Path.Match(e.req.Path) || spec.Path.field != "" || spec.inert != nil:
		return TestPath
	case spec.Expired(e.req.Now):
		return TestExpiry
	case spec.NotYetValid(e.req.Now):
		return TestNotBefore
	case !spec.Allow.Has(e.req.Operation):
		return TestOperation
	case !e.argumentsAllow(spec):
		return TestArgumentFilters
	}
	return ""
}

// isLive makes those tests of [evaluation.testWithoutObject] that compare no text. It is only a quick way out.
func (e *evaluation) isLive(spec *Spec) bool {
	return spec.Allow.Has(e.req.Operation) && spec.Path.field == "" && spec.inert == nil && !spec.isDormant(e.req.Now)
}

// testAllow returns the first test that an allow fails for the object, or "".
func (e *evaluation) testAllow(spec *Spec, object *Object) Test {
	if failed := e.testWithoutObject(spec); failed != "" {
		return failed
	}
	if !e.objectAllows(spec, object) {
		return TestObjectFilters
	}
	return ""
}

func (e *evaluation) argument(name, action string) Value {
	if name == actionName {
		return Text(action)
	}
	return e.req.Arguments.Get(name)
}

func (e *evaluation) action() string { return cmp.Or(e.req.Action, e.req.Operation.Name()) }

func (e *evaluation) argumentsAllow(spec *Spec) bool {
	for _, filter := range spec.ArgumentFilters.members {
		if !filter.value.equals(e.argument(filter.name, e.action())) {
			return false
		}
	}
	return true
}

// argumentsDeny judges a deny of the given level. For another level than the
// request's, the action is the one that such a request would have.
func (e *evaluation) argumentsDeny(spec *Spec, level crudx.Set) bool {
	action := e.action()
	if level != e.req.Operation {
		action = level.Name()
	}
	for _, filter := range spec.ArgumentFilters.members {
		if !matchesInDeny(filter.value, e.argument(filter.name, action)) {
			return false
		}
	}
	return true
}

func (e *evaluation) controlKey(object *Object, name string) Value {
	if e.req.Operation == crudx.Create && name == "version" {
		e.missing.Version = true
	}
	return object.Control.Get(name)
}

// objectAllows tests the object filters of an allow. An unknown object fails them.
func (e *evaluation) objectAllows(spec *Spec, object *Object) bool {
	for _, filter := range spec.ObjectFilters.members {
		if object == nil {
			e.missing.Object = true
			return false
		}
		if !matchesInAllow(filter.value, e.controlKey(object, filter.name)) {
			return false
		}
	}
	return true
}

// objectDenies tests the object filters of a deny. An unknown object passes them.
func (e *evaluation) objectDenies(spec *Spec, object *Object) bool {
	for _, filter := range spec.ObjectFilters.members {
		if object == nil {
			e.missing.Object = true
			return true
		}
		if !matchesInDeny(filter.value, e.controlKey(object, filter.name)) {
			return false
		}
	}
	return true
}

// matchesInAllow reports whether a control key equals a filter, or is a list that holds it.
func matchesInAllow(filter, value Value) bool {
	return filter.equals(value) || value.holds(filter.equals)
}

// matchesInDeny is like [matchesInAllow], and also takes a scalar and its text as the same.
func matchesInDeny(filter, value Value) bool {
	return filter.resembles(value) || value.holds(filter.resembles)
}
