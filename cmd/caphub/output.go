package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/caphub/caphub/client"
)

// printable shows control characters, those that steer a terminal or reorder
// text included, as the escapes that JSON has for them.
func printable(s string) string { return escapeAllBut(s, "") }

// printableLines is like printable, but keeps line breaks and tabs.
func printableLines(s string) string { return escapeAllBut(s, "\n\t") }

func escapeAllBut(s, kept string) string {
	var out strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) || strings.ContainsRune(kept, r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

// printContent writes bytes as they are to a file or a pipe, and as text to a terminal.
func printContent(content []byte) error {
	if info, err := os.Stdout.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		text := strings.ReplaceAll(string(content), "\r\n", "\n")
		text = strings.TrimSuffix(text, "\n")
		content = []byte(printableLines(text) + "\n")
	}
	_, err := os.Stdout.Write(content)
	return err
}

// note prints a line for a person on standard error, so that no script reads it as a result.
func note(format string, args ...any) {
	fmt.Fprintln(os.Stderr, printableLines(fmt.Sprintf(format, args...)))
}

func printJSON[T any](value T) error {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := fmt.Print(printableLines(out.String()))
	return err
}

// printResult prints value under --json, and else the lines.
func printResult[T any](a *app, value T, lines ...string) error {
	if a.json {
		return printJSON(value)
	}
	for _, line := range lines {
		if _, err := fmt.Println(printable(line)); err != nil {
			return err
		}
	}
	return nil
}

// printTable prints items as an array under --json, and else as a table whose
// header has tabs between its columns.
func printTable[T any](a *app, items []T, ifEmpty, header string, row func(T) []string) error {
	if a.json {
		return printJSON(append([]T{}, items...))
	}
	if len(items) == 0 {
		note("%s", ifEmpty)
		return nil
	}
	var out bytes.Buffer
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, header) // into a buffer
	for _, item := range items {
		cells := row(item)
		for i := range cells {
			cells[i] = printable(cells[i])
		}
		_, _ = fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for line := range strings.Lines(out.String()) {
		if _, err := fmt.Println(strings.TrimRight(line, " \n")); err != nil {
			return err
		}
	}
	return nil
}

// printList is printTable for all of a hub's list.
func printList[T any](a *app, list iter.Seq2[T, error], ifEmpty, header string, row func(T) []string) error {
	items, err := client.Collect(list)
	if err != nil {
		return err
	}
	return printTable(a, items, ifEmpty, header, row)
}

// limited ends a list after limit items, and says so. A limit of 0 is none.
func limited[T any](list iter.Seq2[T, error], limit int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		n := 0
		for item, err := range list {
			n++
			if err == nil && limit > 0 && n > limit {
				note("There are more than these %d: --limit 0 shows all.", limit)
				return
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

func formatTime(t time.Time) string { return t.Local().Format(time.DateTime) }
