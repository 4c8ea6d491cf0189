package epc

import "strings"

// DefaultStem is GS1's own resolver.
const DefaultStem = "https://id.gs1.org"

// Link returns the GS1 Digital Link URI for a pure identity URI that Decode gave, or "" for a GID, which has none.
func Link(stem, uri string) string {
	name, rest, _ := strings.Cut(strings.TrimPrefix(uri, "urn:epc:id:"), ":")
	company, rest, _ := strings.Cut(rest, ".")
	reference, serial, _ := strings.Cut(rest, ".")
	link := append(make([]byte, 0, 192), stem...)
	switch name {
	case sgtin:
		link = append(appendKey(link, "/01/", reference[:1], company, reference[1:]), "/21/"...)
	case "sscc":
		link = appendKey(link, "/00/", reference[:1], company, reference[1:])
	case "sgln":
		if link = appendKey(link, "/414/", company, reference); serial == noExtension {
			return string(link)
		}
		link = append(link, "/254/"...)
	case "grai":
		link = appendKey(link, "/8003/0", company, reference)
	case "giai":
		link, serial = append(append(link, "/8004/"...), company...), rest
	case "gsrn":
		link = appendKey(link, "/8018/", company, reference)
	case "gdti":
		link = appendKey(link, "/253/", company, reference)
	default:
		return ""
	}
	// What a URN escapes, a link does too.
	for i, part := range strings.Split(serial, "%") {
		if i > 0 {
			link = append(link, '%')
		}
		link = appendEscaped(link, part)
	}
	return string(link)
}

// noExtension is the extension of an SGLN that has none.
const noExtension = "0"

// appendKey appends a start, and then digits with their check digit.
func appendKey(link []byte, start string, digits ...string) []byte {
	link = append(link, start...)
	key := len(link)
	for _, part := range digits {
		link = append(link, part...)
	}
	return append(link, checkDigit(link[key:]))
}

// checkDigit weighs the digits 3, 1, 3 and so on from the right.
func checkDigit(digits []byte) byte {
	sum := 0
	for i, c := range digits {
		sum += int(c-'0') * (1 + (len(digits)-i)&1*2)
	}
	return byte('0' + (10-sum%10)%10)
}

func isAlphanumeric(c byte) bool {
	return '0' <= c && c <= '9' || 'A' <= c && c <= 'Z' || 'a' <= c && c <= 'z'
}

func appendEscaped(link []byte, text string) []byte {
	for _, c := range []byte(text) {
		if isAlphanumeric(c) || c == '-' || c == '.' || c == '_' {
			link = append(link, c)
		} else {
			link = append(link, '%', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return link
}
