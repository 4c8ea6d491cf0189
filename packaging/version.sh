#!/bin/sh
# Prints the checkout's version: v1.2.0 at a tag, v1.2.0-3-gabc1234 after one, and
# the commit's time and hash if there is no tag. Uncommitted changes add +dirty.
set -eu
cd "$(dirname "$0")/.."

if [ ! -e .git ]; then
	echo "version.sh: this is not a git checkout; give the version, as in VERSION=v1.2.0 packaging/build.sh" >&2
	exit 1
fi
version=$(git describe --tags --match 'v[0-9]*' 2>/dev/null) ||
	version=$(TZ=UTC git log -1 --abbrev=12 --date=format-local:%Y%m%d%H%M%S --format=v0.0.0-%cd-%h)
[ -z "$(git status --porcelain)" ] || version=$version+dirty
echo "$version"
