package config

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// path is a file's name. No shell has seen an env file, so ~ is expanded here.
func path(text string) (string, string, error) {
	// Each would be a secret, which an error about a missing file would print.
	if strings.Contains(text, "-----BEGIN") || strings.Contains(text, "\n") || broker.HoldsSeed(text) {
		return "", "", errors.New("holds a file's content (give the file's path)")
	}
	if strings.Contains(text, "://") {
		return "", "", errors.New("is a URL, not a path")
	}
	if rest, found := strings.CutPrefix(text, "~/"); found {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", "", err
		}
		text = filepath.Join(home, rest)
	}
	return verbatim(text)
}

func folder(text string) (string, string, error) {
	if strings.HasPrefix(text, "$") {
		return refuse[string](text, "starts with a variable, and those are not expanded; write the whole path")
	}
	dir, _, err := path(text)
	if err != nil {
		return "", "", err
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return refuse[string](text, "is a file, not a folder")
	}
	return verbatim(filepath.Clean(dir))
}

// stateDir is the default data folder.
func stateDir(src Source) (string, error) {
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return dirs[0], nil
	}
	if src.StateDir != "" {
		return src.StateDir, nil
	}
	base, err := userStateDir()
	return filepath.Join(base, "rfid-edge"), err
}

func userStateDir() (string, error) {
	switch xdg := os.Getenv("XDG_STATE_HOME"); {
	case filepath.IsAbs(xdg):
		return xdg, nil
	case runtime.GOOS == "windows":
		return os.UserCacheDir() // %LocalAppData%, which does not roam
	case runtime.GOOS == "darwin":
		return os.UserConfigDir()
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

// finishGateway works out the defaults that depend on the box, and checks the
// settings that depend on each other.
func (l *loader) finishGateway(g *gateway, src Source) {
	if g.Bridge.Gateway == "" {
		host, err := os.Hostname()
		if err != nil {
			l.fail("RFID_GATEWAY", "is needed, as the host name is unknown: %v", err)
		}
		g.Bridge.Gateway = broker.SafeLevel(host)
		l.settle("RFID_GATEWAY", g.Bridge.Gateway)
	}
	if !l.has("RFID_DATA_DIR") {
		dir, err := stateDir(src)
		if err != nil {
			l.fail("RFID_DATA_DIR", "is needed, as this user has no state folder: %v", err)
		}
		g.Bridge.DataDir = dir
		l.settle("RFID_DATA_DIR", dir)
	}
}
