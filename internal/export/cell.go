package export

import "bytes"

// longestLiteral is the most characters that Excel takes in a formula's string.
const longestLiteral = 255

// appendText appends a CSV cell that a spreadsheet shows as text, and does not run.
// Quotes alone do neither: "0042" would become 42, and "=1+1" 2.
//
// A code, and whatever else starts with a digit, is written as ="0042". A mark that
// could start a formula gets an apostrophe in front of it.
func appendText(dst, text []byte, code bool) []byte {
	if len(text) == 0 {
		return dst
	}
	// A spreadsheet that parts its cells at semicolons or tabs sees a start after each.
	start, atStart, simple, quoted := len(dst), true, true, false
	for _, c := range text {
		switch c {
		case '=', '+', '-', '@':
			if atStart {
				dst, simple = append(dst, '\''), false
			}
			atStart = false
		case '"':
			dst, simple, quoted = append(dst, '"'), false, true
		case ';', '\t', '\r', '\n':
			atStart, simple, quoted = true, false, true
		case ',':
			atStart, quoted = false, true
		case ' ':
		default:
			atStart = false
		}
		dst = append(dst, c)
	}
	numeric := code || '0' <= text[0] && text[0] <= '9'
	switch {
	case numeric && simple && len(text) <= longestLiteral:
		return append(append(append(dst[:start], `"=""`...), text...), `"""`...)
	case numeric && simple:
		return append(append(append(dst[:start], `"'`...), text...), '"')
	case quoted:
		cell := bytes.Clone(dst[start:])
		return append(append(append(dst[:start], '"'), cell...), '"')
	}
	return dst
}
