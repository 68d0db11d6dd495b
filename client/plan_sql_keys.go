package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/caphub/caphub/capspec"
)

// The texts that are JSON numbers, and those of them that PostgreSQL can read if they are at
// most maxNumberBytes long. Both expressions mean the same to Go and to PostgreSQL.
const (
	anyNumber      = `^-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][-+]?[0-9]+)?$`
	readableNumber = `^-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][-+]?0*[0-9]{1,4})?$`
	maxNumberBytes = 1000
)

var isNumber = regexp.MustCompile(anyNumber).MatchString

// wanted is what a key may be, or hold in a list, to pass a test. Each part is a text of JSON, or empty.
type wanted struct {
	text    string
	number  string
	boolean string
	null    string
	// numberAsText says that a text passes if it spells the number in any way.
	numberAsText bool
}

// wantedBy returns the scalars that pass a test of a key, without those that PostgreSQL cannot hold.
func wantedBy(c Condition) (w wanted, err error) {
	value := strings.TrimSpace(string(c.Value))
	if !json.Valid(c.Value) || isComposite(value) {
		return w, errors.New("its value is no scalar")
	}
	isText := value[0] == '"'
	content := value
	if isText {
		_ = json.Unmarshal(c.Value, &content) // It is a valid string.
	}
	resembles := c.Op == capspec.OpKeyResembles
	if (isText || resembles) && !strings.Contains(content, "\x00") {
		w.text = quoteJSON(content)
	}
	switch {
	case isText && !resembles:
	case content == "true" || content == "false":
		w.boolean = content
	case content == "null":
		w.null = content
	case isNumber(content):
		w.numberAsText = resembles && !isText
		w.number, err = numeric(content)
	case isComposite(content):
		err = errors.New("a deny compares it with the text of a list or an object, which SQL spells otherwise")
	}
	return w, err
}

func isComposite(text string) bool {
	return json.Valid([]byte(text)) && (text[0] == '[' || text[0] == '{')
}

func quoteJSON(text string) string {
	quoted, _ := json.Marshal(text) // It cannot fail.
	return string(quoted)
}

// numeric returns a JSON number as PostgreSQL can read it, or "" if no numeric is that large or that small.
func numeric(number string) (string, error) {
	mantissa, power, _ := strings.Cut(strings.ToLower(number), "e")
	exponent, _ := strconv.Atoi(power) // Without one it is 0, and out of range it is the nearest int.
	switch {
	case strings.Trim(mantissa, "-0.") == "":
		return "0", nil
	case len(number) > maxNumberBytes:
	case -15_000 <= exponent && exponent <= 130_000: // A numeric has 131,072 digits before the point, and 16,383 after.
		return number, nil
	case exponent < -18_000 || 133_000 < exponent:
		return "", nil
	}
	return "", errors.New("its number is at the limits of PostgreSQL's")
}

// keyTest writes a test of a control key.
func (w *sqlWriter) keyTest(c Condition) (string, error) {
	want, err := wantedBy(c)
	if err != nil {
		return "", fmt.Errorf("the test of the key %q cannot be written in SQL: %w", c.Key, err)
	}
	column, hasColumn := w.columns.Keys[c.Key]
	var value string
	var tests []string
	switch {
	case hasColumn:
		value = "(" + column.SQL + ")::" + string(column.Type)
		tests, err = w.columnTests(value, column, want)
	case w.columns.Object != "":
		value = "(" + w.columns.Object + ")::jsonb"
		tests = w.objectTests(value, c.Key, want)
	default:
		err = errors.New("it has no column: add it to Columns.Keys, or set Columns.Object")
	}
	if err != nil {
		return "", fmt.Errorf("the plan tests the key %q, and %w", c.Key, err)
	}
	if len(tests) == 0 {
		return "FALSE", nil
	}
	return "(" + value + " IS NOT NULL AND (" + strings.Join(tests, " OR ") + "))", nil
}

// columnTests returns tests of which one holds if a column that is not NULL is as wanted.
func (w *sqlWriter) columnTests(value string, column Column, want wanted) (tests []string, err error) {
	if column.SQL == "" {
		return nil, errors.New("its column has no SQL")
	}
	var text string
	hasText := json.Unmarshal([]byte(want.text), &text) == nil
	switch column.Type {
	case TextColumn:
		if hasText {
			tests = append(tests, value+" = "+w.parameter(text))
		}
		if want.numberAsText {
			tests = append(tests, w.spellsNumber(value, want.number))
		}
		return tests, nil
	case TextArrayColumn:
		if hasText {
			tests = append(tests, value+" @> ARRAY["+w.parameter(text)+"]")
		}
		if want.null != "" {
			tests = append(tests, "array_position("+value+", NULL) IS NOT NULL")
		}
		if want.numberAsText {
			tests = append(tests,
				"EXISTS (SELECT FROM unnest("+value+") AS item WHERE "+w.spellsNumber("item", want.number)+")")
		}
		return tests, nil
	case NumberColumn:
		if want.number != "" {
			tests = append(tests, value+" = "+w.parameter(want.number)+"::numeric")
		}
		return tests, nil
	case BooleanColumn:
		if want.boolean != "" {
			tests = append(tests, value+" = "+w.parameter(want.boolean)+"::boolean")
		}
		return tests, nil
	}
	return nil, fmt.Errorf("its column has the unknown type %q", column.Type)
}

// objectTests returns tests of which one holds if a key of a jsonb object that is not NULL is as wanted.
func (w *sqlWriter) objectTests(object, key string, want wanted) (tests []string) {
	if strings.Contains(key, "\x00") { // No jsonb has such a key.
		return nil
	}
	for _, scalar := range []string{want.text, want.number, want.boolean, want.null} {
		if scalar == "" {
			continue
		}
		for _, member := range []string{scalar, "[" + scalar + "]"} {
			tests = append(tests, object+" @> "+w.parameter("{"+quoteJSON(key)+":"+member+"}")+"::jsonb")
		}
	}
	if want.numberAsText {
		member := object + " -> " + w.parameter(key)
		list := "CASE jsonb_typeof(" + member + ") WHEN 'array' THEN " + member +
			" ELSE jsonb_build_array(" + member + ") END"
		tests = append(tests, "EXISTS (SELECT FROM jsonb_array_elements("+list+") AS item (value)"+
			" WHERE jsonb_typeof(value) = 'string' AND "+w.spellsNumber("(value #>> '{}')", want.number)+")")
	}
	return tests
}

// spellsNumber tests whether a text is a number that equals the given one, which is empty if no numeric does.
// A number that PostgreSQL may not be able to read counts as equal. Only a deny asks this, so that leaves a row out.
func (w *sqlWriter) spellsNumber(text, number string) string {
	equal := "FALSE"
	if number != "" {
		equal = text + "::numeric = " + w.parameter(number) + "::numeric"
	}
	return fmt.Sprintf("CASE WHEN length(%[1]s) <= %[2]d AND %[1]s ~ '%[3]s' THEN %[4]s ELSE %[1]s ~ '%[5]s' END",
		text, maxNumberBytes, readableNumber, equal, anyNumber)
}
