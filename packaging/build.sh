#!/bin/sh
# Builds static Linux binaries and .deb packages into dist/.
#
#   packaging/build.sh [amd64] [arm64] [armv7]    (all three by default)
#
# VERSION, MAINTAINER and DIST replace the defaults below.
set -eu
cd "$(dirname "$0")/.."

nfpm=github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
VERSION=${VERSION:-$(packaging/version.sh)}
DIST=${DIST:-dist}
export MAINTAINER="${MAINTAINER:-rfid-edge project <nobody@rfid-edge.invalid>}"

[ $# -gt 0 ] || set -- amd64 arm64 armv7
for target; do
	case $target in
	amd64 | arm64 | armv7) ;;
	*) echo "build.sh: unknown target '$target'; choose from amd64, arm64 and armv7" >&2 && exit 2 ;;
	esac
done

# dpkg must sort v1.2.0-rc1 before v1.2.0, and v1.2.0-3-gabc1234 after it.
DEB_VERSION=$(echo "${VERSION#v}" | sed -E 's/-([0-9]+)-(g?[0-9a-f]+)(\+dirty)?$/+\1.\2\3/; s/-/~/g')
case $DEB_VERSION in
'' | [!0-9]* | *[!0-9A-Za-z.+~]*) echo "build.sh: '$VERSION' is not a version such as v1.2.0" >&2 && exit 2 ;;
esac
# With the commit's time on every file, one commit always gives the same bytes.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export DEB_VERSION SOURCE_DATE_EPOCH

mkdir -p "$DIST"
rm -f "$DIST"/rfid-edge-linux-* "$DIST"/rfid-edge_*.deb
for target; do
	goarch=$target DEB_ARCH=$target BINARY=$DIST/rfid-edge-linux-$target
	[ "$target" != armv7 ] || goarch=arm DEB_ARCH=armhf
	export DEB_ARCH BINARY
	echo "building $BINARY $VERSION"
	CGO_ENABLED=0 GOOS=linux GOARCH=$goarch GOARM=7 \
		go build -trimpath -buildvcs=false -ldflags "-s -w -X main.version=$VERSION" -o "$BINARY" ./cmd/rfid-edge
	go run $nfpm package --packager deb --config packaging/nfpm.yaml --target "$DIST/rfid-edge_${DEB_VERSION}_$DEB_ARCH.deb"
done
cd "$DIST"
sum="sha256sum"
command -v $sum >/dev/null || sum="shasum -a 256" # macOS
$sum rfid-edge-linux-* rfid-edge_*.deb >SHA256SUMS
