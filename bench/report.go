package main

import (
	"fmt"
	"math"
	"strings"
)

// section starts a suite's report with its title and its method.
func section(title, method string, args ...any) {
	fmt.Printf("\n## %s\n\n%s\n", title, fmt.Sprintf(method, args...))
}

// table starts a Markdown table, whose rows follow with [row].
func table(headings ...string) {
	fmt.Printf("\n| %s |\n|%s\n", strings.Join(headings, " | "), strings.Repeat("---|", len(headings)))
}

func row(cells ...any) {
	for _, cell := range cells {
		fmt.Printf("| %v ", cell)
	}
	fmt.Println("|")
}

// targets starts the table whose rows are [atLeast], [above], [below] and [untargeted].
func targets() { table("ratio", "measured", "target", "verdict") }

func atLeast(what string, got, bound float64) { verdict(what, got, "at least", bound, got >= bound) }
func above(what string, got, bound float64)   { verdict(what, got, "above", bound, got > bound) }
func below(what string, got, bound float64)   { verdict(what, got, "below", bound, got < bound) }
func untargeted(what string, got float64)     { row(what, number(got), "none", "") }

func verdict(what string, got float64, relation string, bound float64, met bool) {
	row(what, number(got), fmt.Sprint(relation, " ", bound), verdictWord(met))
}

func verdictWord(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

// number writes three significant digits, or a whole number with its thousands marked.
func number(x float64) string {
	if math.Abs(x) < 999.5 {
		return fmt.Sprintf("%.3g", x)
	}
	text := fmt.Sprintf("%.0f", x)
	for at := len(text) - 3; at > 0 && text[at-1] != '-'; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}
