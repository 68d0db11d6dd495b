package capspec

import (
	"fmt"
	"strconv"
)

// Operator says what a [Condition] tests.
type Operator string

// The operators. Each comment names the fields of [Condition] that it uses.
const (
	// OpAnd and OpOr have two or more Operands, and OpNot has one.
	OpAnd Operator = "and"
	OpOr  Operator = "or"
	OpNot Operator = "not"
	// OpPathEquals holds for Path itself, and OpPathBelow for all that lies below Path.
	OpPathEquals Operator = "path_equals"
	OpPathBelow  Operator = "path_below"
	// OpPathMatches holds for the paths that match Regex. They all start with Prefix and end in Suffix.
	OpPathMatches Operator = "path_matches"
	// OpKeyEquals holds if the control key named Key equals Value, or is a list that holds it.
	OpKeyEquals Operator = "key_equals"
	// OpKeyResembles is like OpKeyEquals, and also takes a scalar and its text as the same, as a deny does.
	OpKeyResembles Operator = "key_resembles"
)

// Condition is a test of a resource's path and control object. It is true or false, also
// for a key that is missing. It must not be changed, since a plan shares equal conditions.
type Condition struct {
	Op       Operator
	Operands []*Condition
	Path     Path
	// Regex is anchored at both ends, and means the same to Go and to PostgreSQL.
	Prefix, Regex string
	Suffix        string
	Key           string
	Value         Value

	// id is the same for equal conditions of one plan.
	id int
	// tests and bytes are its size once it is written out.
	tests, bytes int
}

// always and never are the two constants. No other condition holds one of them.
var (
	always = &Condition{Op: OpAnd}
	never  = &Condition{Op: OpOr}
)

// conditions builds simplified conditions. It keeps one of each, so that equal ones are the same pointer.
type conditions map[string]*Condition

func (cs conditions) intern(identity string, c *Condition) *Condition {
	if known := cs[identity]; known != nil {
		return known
	}
	c.id = len(cs)
	cs[identity] = c
	return c
}

// test returns a condition that has no operands.
func (cs conditions) test(c Condition) *Condition {
	c.tests = 1
	c.bytes = len(c.Path.text) + len(c.Prefix) + len(c.Regex) + len(c.Key) + len(c.Value.text)
	return cs.intern(fmt.Sprintf("%s %s%s %q %s", c.Op, c.Path, c.Regex, c.Key, c.Value.json()), &c)
}

func (cs conditions) combine(op Operator, operands []*Condition) *Condition {
	c := &Condition{Op: op, Operands: operands}
	identity := []byte(op)
	for _, operand := range operands {
		c.tests += operand.tests
		c.bytes += operand.bytes
		identity = strconv.AppendInt(append(identity, ' '), int64(operand.id), 10)
	}
	return cs.intern(string(identity), c)
}

func (cs conditions) not(c *Condition) *Condition {
	switch c {
	case always:
		return never
	case never:
		return always
	}
	return cs.combine(OpNot, []*Condition{c})
}

func (cs conditions) and(operands ...*Condition) *Condition { return cs.join(always, never, operands) }

func (cs conditions) or(operands ...*Condition) *Condition { return cs.join(never, always, operands) }

// join returns the "and" or the "or" of the operands, with each of them once. Neutral is
// the result for no operands, and one that is decisive settles it.
func (cs conditions) join(neutral, decisive *Condition, operands []*Condition) *Condition {
	var kept []*Condition
	seen := map[*Condition]bool{}
	for _, operand := range operands {
		if operand == decisive {
			return decisive
		}
		parts := []*Condition{operand}
		if operand.Op == neutral.Op {
			parts = operand.Operands
		}
		for _, part := range parts {
			if !seen[part] {
				seen[part] = true
				kept = append(kept, part)
			}
		}
	}
	switch len(kept) {
	case 0:
		return neutral
	case 1:
		return kept[0]
	}
	return cs.combine(neutral.Op, kept)
}
