package reference

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	link      = regexp.MustCompile(`\]\(([^):]+)\)|src="([^"]+)"`)
	heading   = regexp.MustCompile(`(?m)^#+ (.+)`)
	codeBlock = regexp.MustCompile("(?s)```.*?```")
	notInSlug = regexp.MustCompile(`[^\w -]`)
)

func prose(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	return codeBlock.ReplaceAllString(string(text), "")
}

// The package holds only docs, examples and the example settings, so a page may link to nothing else.
func TestEveryLinkOfTheManualLeadsSomewhere(t *testing.T) {
	const root = "../.."
	pages, _ := filepath.Glob(root + "/docs/*.md")
	deeper, _ := filepath.Glob(root + "/docs/*/*.md")
	for _, page := range slices.Concat(pages, deeper, []string{root + "/README.md"}) {
		for _, match := range link.FindAllStringSubmatch(prose(t, page), -1) {
			name, anchor, _ := strings.Cut(match[1]+match[2], "#")
			target := filepath.Clean(page)
			if name != "" {
				target = filepath.Join(filepath.Dir(page), name)
			}
			within, _ := filepath.Rel(root, target)
			top, _, _ := strings.Cut(filepath.ToSlash(within), "/")
			if _, err := os.Stat(target); err != nil || !slices.Contains([]string{"docs", "examples", "config.example.env", "README.md"}, top) {
				t.Errorf("%s links to %s, which the package lacks", page, name)
			} else if anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(prose(t, target), -1), func(h []string) bool {
				return strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor
			}) {
				t.Errorf("%s links to #%s, which %s lacks", page, anchor, within)
			}
		}
	}
}
