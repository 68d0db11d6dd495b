package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/caphub/caphub/capspec"
)

// Columns says where a table has the paths and the control keys of its rows. Each is a
// column or an SQL expression, which is written into the condition: it must not come from a user.
type Columns struct {
	// Path is a row's path from the owner's root, in NFC, such as "'docs/' || id".
	Path string
	// Keys has the keys that have a column of their own. NULL in one is a missing key.
	Keys map[string]Column
	// Object, if it is set, is a jsonb object with all other keys.
	Object string
	// FirstParameter is the number of the condition's first parameter. Zero is 1.
	FirstParameter int
}

// Column is the column of one control key.
type Column struct {
	SQL  string
	Type ColumnType
}

// ColumnType says what a [Column] holds.
type ColumnType string

// The types of column. Text must have a deterministic collation, as it has by default.
// A number is an integer or a numeric.
const (
	TextColumn      ColumnType = "text"
	TextArrayColumn ColumnType = "text[]"
	NumberColumn    ColumnType = "numeric"
	BooleanColumn   ColumnType = "boolean"
)

// maxParameters is the most that a statement of PostgreSQL can have.
const maxParameters = 65535

// SQL returns a PostgreSQL condition that is true for the rows below the plan's folder that the plan
// allows, and false, never NULL, for all others. The arguments are strings, one for each parameter.
// It fails if the plan tests a key that has no column, or has a part that this version does not know.
func (p Plan) SQL(columns Columns) (condition string, args []any, err error) {
	switch {
	case columns.Path == "":
		return "", nil, errors.New("the path has no column: set Columns.Path")
	case columns.FirstParameter < 0:
		return "", nil, errors.New("the first parameter's number is negative: Columns.FirstParameter counts from 1")
	case p.Folder.IsRoot():
		return "", nil, errors.New("the plan has no folder: set Plan.Folder to the path that was asked about")
	}
	w := &sqlWriter{columns: columns, path: "(" + columns.Path + ")::text", parameters: map[string]string{}}
	condition, err = w.plan(p)
	if err != nil {
		return "", nil, err
	}
	if w.lastParameter() > maxParameters {
		return "", nil, fmt.Errorf("the condition needs %d parameters, and PostgreSQL takes %d: "+
			"ask about a smaller folder", w.lastParameter(), maxParameters)
	}
	return condition, w.args, nil
}

// sqlWriter writes one condition. Every test that it writes is true or false, so NOT is safe around it.
type sqlWriter struct {
	columns Columns
	path    string
	args    []any
	// parameters has the SQL that stands for each of args.
	parameters map[string]string
}

func (w *sqlWriter) lastParameter() int { return max(w.columns.FirstParameter, 1) + len(w.args) - 1 }

// parameter returns the SQL that stands for a text.
func (w *sqlWriter) parameter(text string) string {
	if w.parameters[text] == "" {
		w.args = append(w.args, text)
		w.parameters[text] = fmt.Sprintf("$%d::text", w.lastParameter())
	}
	return w.parameters[text]
}

func (w *sqlWriter) plan(p Plan) (string, error) {
	if (p.Kind == capspec.PlanConditional) != (p.Condition != nil) {
		return "", fmt.Errorf("a plan of the kind %q does not go with its condition, or the lack of one", p.Kind)
	}
	inFolder := func() string { return w.path + " IS NOT NULL AND " + w.pathStartsWith(p.Folder.String()+"/") }
	switch p.Kind {
	case capspec.PlanNone:
		return "FALSE", nil
	case capspec.PlanAll:
		return "(" + inFolder() + ")", nil
	case capspec.PlanConditional:
		folder := inFolder()
		condition, err := w.condition(*p.Condition)
		return "(" + folder + " AND " + condition + ")", err
	}
	return "", fmt.Errorf("the plan is of the kind %q, which this client does not know: upgrade it", p.Kind)
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

func (w *sqlWriter) pathStartsWith(prefix string) string {
	return w.path + " LIKE " + w.parameter(likeEscaper.Replace(prefix)+"%")
}

func (w *sqlWriter) condition(c Condition) (string, error) {
	if !c.isWhole() {
		return "", fmt.Errorf("the plan has an incomplete %q", c.Op)
	}
	switch c.Op {
	case capspec.OpAnd:
		return w.join(c.Operands, " AND ")
	case capspec.OpOr:
		return w.join(c.Operands, " OR ")
	case capspec.OpNot:
		operand, err := w.condition(c.Operands[0])
		return "NOT (" + operand + ")", err
	case capspec.OpPathEquals:
		return w.path + " = " + w.parameter(c.Path), nil
	case capspec.OpPathBelow:
		return w.pathStartsWith(c.Path + "/"), nil
	case capspec.OpPathMatches:
		return "(" + w.pathStartsWith(c.Prefix) + " AND " + w.path + " ~ " + w.parameter(c.Regex) + ")", nil
	case capspec.OpKeyEquals, capspec.OpKeyResembles:
		return w.keyTest(c)
	}
	return "", fmt.Errorf("the plan has a test %q, which this client does not know: upgrade it", c.Op)
}

// isWhole reports whether a condition has what its operator needs.
func (c Condition) isWhole() bool {
	switch c.Op {
	case capspec.OpAnd, capspec.OpOr:
		return len(c.Operands) > 0
	case capspec.OpNot:
		return len(c.Operands) == 1
	case capspec.OpPathEquals, capspec.OpPathBelow:
		return c.Path != ""
	case capspec.OpPathMatches:
		return c.Regex != ""
	case capspec.OpKeyEquals, capspec.OpKeyResembles:
		return len(c.Value) > 0
	}
	return true
}

// join writes the operands of an "and" or an "or". The exact paths of an "or" become one IN, which is much faster.
func (w *sqlWriter) join(operands []Condition, operator string) (string, error) {
	var tests, paths []string
	for _, operand := range operands {
		if operator == " OR " && operand.Op == capspec.OpPathEquals && operand.isWhole() {
			paths = append(paths, w.parameter(operand.Path))
			continue
		}
		test, err := w.condition(operand)
		if err != nil {
			return "", err
		}
		tests = append(tests, test)
	}
	if len(paths) > 0 {
		tests = append(tests, w.path+" IN ("+strings.Join(paths, ", ")+")")
	}
	return "(" + strings.Join(tests, operator) + ")", nil
}
