package terminal

import (
	"io"
	"os"

	"golang.org/x/term"
)

// Size returns the columns and rows of the terminal that w writes to, if it is one.
func Size(w io.Writer) (columns, rows int, is bool) {
	f, isFile := w.(*os.File)
	if !isFile || !term.IsTerminal(int(f.Fd())) {
		return 0, 0, false
	}
	if columns, rows, err := term.GetSize(int(f.Fd())); err == nil && columns > 0 && rows > 0 {
		return columns, rows, true
	}
	return 80, 24, true // a serial console does not tell
}

// Cut shortens a line to the given number of characters.
func Cut(line string, columns int) string {
	if letters := []rune(line); len(letters) > columns && columns > 0 {
		return string(letters[:columns-1]) + "…"
	}
	return line
}
