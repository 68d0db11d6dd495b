package jsondoc

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/caphub/caphub/internal/problem"
)

// Text returns data as UTF-8 without a byte-order mark. It reads UTF-8, and
// UTF-16 with a mark or with an ASCII first character. Anything else is refused,
// since a code page could only be guessed.
func Text(data []byte) ([]byte, error) {
	if len(data) >= 2 {
		switch {
		case bytes.HasPrefix(data, []byte{0xFF, 0xFE, 0, 0}), data[0] == 0 && data[1] == 0:
			return nil, problem.New(problem.Malformed, "the text looks like UTF-32 or binary data: save it as UTF-8")
		case data[0] == 0xFF && data[1] == 0xFE, data[1] == 0:
			return fromUTF16(data, binary.LittleEndian)
		case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0:
			return fromUTF16(data, binary.BigEndian)
		}
	}
	data = bytes.TrimPrefix(data, byteOrderMark)
	if utf8.Valid(data) {
		return data, nil
	}
	for at := 0; ; { // There is an invalid byte: find it for the message.
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size == 1 {
			return nil, problem.New(problem.Malformed,
				"line %d: the byte 0x%02X is not UTF-8, perhaps from a legacy code page: save the text as UTF-8", Line(data, at), data[at])
		}
		at += size
	}
}

var byteOrderMark = []byte("\uFEFF")

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, problem.New(problem.Malformed, "the text looks like UTF-16 but ends in half a character: save it as UTF-8")
	}
	out := make([]byte, 0, len(data)/2)
	for at := 0; at < len(data); at += 2 {
		r := rune(order.Uint16(data[at:]))
		if utf16.IsSurrogate(r) {
			var low rune
			at += 2
			if at < len(data) {
				low = rune(order.Uint16(data[at:]))
			}
			r = utf16.DecodeRune(r, low)
			if r == utf8.RuneError {
				return nil, problem.New(problem.Malformed, "line %d: the UTF-16 text holds half a surrogate pair: save it as UTF-8", Line(out, len(out)))
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return bytes.TrimPrefix(out, byteOrderMark), nil
}

// Line returns the number of the line, counted from 1, that holds text[offset].
func Line(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}
