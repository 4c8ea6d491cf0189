#!/bin/bash
# Checks what packaging/build.sh and the Dockerfile make. It needs Debian on amd64.
#
#   packaging/check.sh quick   the unit, and the content of the amd64 .deb; needs systemd-analyze
#   packaging/check.sh full    also installs, runs, upgrades and purges the .deb ON THIS MACHINE, runs
#                              the ARM binaries and builds the image; needs root, qemu-user-static, buildah
set -euo pipefail
cd "$(dirname "$0")/.."

unit=systemd/rfid-edge.service
settings=/etc/rfid-edge/rfid-edge.env
state=/var/lib/rfid-edge
free_ports=(RFID_HTTP=0 RFID_EMBEDDED_MQTT=0 RFID_EMBEDDED_NATS=0)

step() { echo "== $*"; }
fail() { echo "check.sh: $*" >&2 && exit 1; }
need() { for program; do command -v "$program" >/dev/null || fail "$program is not installed"; done; }
same() { [ "$2" = "$3" ] || fail "$1 is '$2', not '$3'"; }

# await WHAT COMMAND... waits up to three minutes for the command to succeed.
await() {
	local give_up=$((SECONDS + 180))
	until "${@:2}" &>/dev/null; do
		[ $SECONDS -lt $give_up ] || { tail -n 20 "$work"/*.log >&2; fail "gave up waiting for $1"; }
		sleep 0.2
	done
}

# stop JOB sends SIGTERM to the program at the end of a job's chain of processes,
# as buildah does not pass the signal on, and demands a clean exit.
stop() {
	local program=$1 child
	while child=$(pgrep --oldest --parent "$program"); do program=$child; done
	kill "$program"
	wait "$1" || fail "the program stopped with exit code $?"
}

clean_up() {
	local running
	running=$(jobs -p)
	# shellcheck disable=SC2086 # one process id a word
	[ -z "$running" ] || kill $running 2>/dev/null || true
	wait
	if [ -e "$work/installed" ]; then
		dpkg --purge rfid-edge &>/dev/null || true
		userdel rfid-edge || true
	fi
	rm -rf "$work"
}

check_unit() {
	step "the unit"
	# verify wants the program to exist, and reports most faults with exit code 0.
	sed "s|/usr/bin/rfid-edge|$DIST/rfid-edge-linux-amd64|" $unit >"$work/rfid-edge.service"
	same "the output of systemd-analyze verify" "$(systemd-analyze verify "$work/rfid-edge.service" 2>&1)" ""
	systemd-analyze security --offline=true --threshold=20 $unit | tail -n 1
	! grep -E '^(PrivateDevices|DeviceAllow|DevicePolicy|ProtectClock|PrivateUsers)=' $unit || fail "that can shut out serial ports"

	# Without that call the agent takes a stale clock for a good one.
	[[ $(systemd-analyze security --offline=true $unit) == *"adjtimex is allowed"* ]] || fail "the unit keeps the agent from asking about the clock"
	grep -q '^SystemCallErrorNumber=' $unit || fail "a refused system call would kill the agent"

	local code=0
	RFID_DEDUP=sometimes "$DIST/rfid-edge-linux-amd64" run 2>/dev/null || code=$?
	grep -qx "RestartPreventExitStatus=$code" $unit || fail "a bad setting gives exit code $code, which the unit would restart"
}

check_content() {
	step "the content of the $1 package"
	local deb root=$work/$1
	deb=$(echo "$DIST"/*_"$1".deb)
	dpkg-deb --raw-extract "$deb" "$root"
	same "the architecture" "$(dpkg-deb --field "$deb" Architecture)" "$1"
	same "the conffile" "$(cat "$root/DEBIAN/conffiles")" $settings
	same "the modes" "$(cd "$root" && stat -c %a usr/bin/rfid-edge .$settings lib/systemd/system/rfid-edge.service | xargs)" "755 640 644"
	cmp config.example.env "$root$settings"
	cmp $unit "$root/lib/systemd/system/rfid-edge.service"
	cmp "$DIST/rfid-edge-linux-$2" "$root/usr/bin/rfid-edge"
	[ -f "$root$(sed -n 's|^Documentation=file://||p' $unit)" ] || fail "the unit's documentation is missing"
	[[ $(go version -m "$root/usr/bin/rfid-edge") == *CGO_ENABLED=0* ]] || fail "the binary is not static"
	for script in postinst prerm postrm; do sh -n "$root/DEBIAN/$script"; done
}

# check_version COMMAND... takes the words that run the program.
check_version() { same "the version" "$("$@" version | cut -d ' ' -f 2)" "$VERSION"; }

check_demo() {
	check_version "$@"
	"$@" demo "${free_ports[@]/#/--set=}" >"$work/events" 2>"$work/demo.log" &
	local demo=$! reader
	for reader in dock conveyor shelf lobby; do
		await "a read from $reader" grep -E "\"type\":\"tag\".*\"reader\":\"$reader\"" "$work/events"
	done
	stop $demo
	rm "$work/events"
}

# logged NAME prints the address that the agent's log gives for it.
logged() { sed -nE "s|.* $1=(http://)?(127[0-9.:]+).*|\2|p" "$work/agent.log"; }

# run_service runs the unit's command as the unit's user, until a gate's passage has reached a subscriber.
run_service() {
	local command agent subscriber
	read -ra command < <(sed -n 's/^ExecStart=//p' $unit)
	rm -f "$work/agent.log" "$work/events"
	STATE_DIRECTORY=$state setpriv --reuid rfid-edge --regid rfid-edge --init-groups --no-new-privs "${command[@]}" 2>"$work/agent.log" &
	agent=$!
	await "the agent" grep "status page is listening" "$work/agent.log"
	RFID_BROKER=mqtt://$(logged mqtt) /usr/bin/rfid-edge tail >"$work/events" 2>"$work/tail.log" &
	subscriber=$!
	await "a passage" grep '"type":"passage"' "$work/events"
	RFID_HTTP=$(logged url) /usr/bin/rfid-edge status
	stop $subscriber
	stop $agent
}

# seqs prints the numbers of the events that the subscriber got, lowest first. They go on rising in a buffer that is kept.
seqs() { sed -nE 's/.*"seq":([0-9]+).*/\1/p' "$work/events" | sort -n; }

check_installed() {
	step "install"
	touch "$work/installed"
	dpkg --install "$DIST"/*_amd64.deb
	same "the settings file" "$(stat -c '%U:%G %a' $settings)" "root:rfid-edge 640"
	[ -L /etc/systemd/system/multi-user.target.wants/rfid-edge.service ] || fail "the unit is not enabled"
	same "the output of systemd-analyze verify" "$(systemd-analyze verify rfid-edge.service 2>&1)" ""
	/usr/bin/rfid-edge check >/dev/null

	step "bridge a serial gate as the service's user"
	/usr/bin/rfid-edge simulate gate --pty --name lobby --every 500ms >"$work/gate.env" 2>"$work/gate.log" &
	local gate=$! port edited last
	await "the simulator" grep _LINK= "$work/gate.env"
	port=$(grep -o '/dev/pts/[0-9]*' "$work/gate.env")
	chgrp dialout "$port" # as udev does for a real port
	chmod 660 "$port"
	printf '%s\n' "${free_ports[@]}" >>$settings
	/usr/bin/rfid-edge probe "$port" --protocol gate --name lobby --add $settings >/dev/null
	same "the settings file after probe" "$(stat -c '%U:%G %a' $settings)" "root:rfid-edge 640"
	/usr/bin/rfid-edge check --connect >/dev/null # as root, which must not spoil the state folder
	run_service

	step "upgrade"
	edited=$(cksum $settings && stat -c '%U:%G %a' $settings)
	last=$(seqs | tail -n 1)
	sed -i 's/^Version: .*/&.1/' "$work/amd64/DEBIAN/control"
	echo "# A later release's new setting." >>"$work/amd64$settings"
	dpkg-deb -Znone --build "$work/amd64" "$work/later.deb"
	dpkg --force-confold --install "$work/later.deb"
	same "the settings file" "$(cksum $settings && stat -c '%U:%G %a' $settings)" "$edited"
	run_service
	[ "$(seqs | sed -n 1p)" -gt "$last" ] || fail "the events' numbers began again, so the upgrade lost the buffer"
	stop $gate

	step "remove and purge"
	dpkg --remove rfid-edge
	[[ -f $settings && -n $(ls $state) ]] || fail "removing the package took the settings or the buffer"
	dpkg --purge rfid-edge
	for path in /etc/rfid-edge $state /etc/systemd/system/multi-user.target.wants/rfid-edge.service; do
		[[ ! -e $path && ! -L $path ]] || fail "the purge left $path"
	done
}

# make_builder stands in for the golang image, so that nothing is pulled: this
# machine's shell and CA roots, with its Go and Go's caches mounted at the build.
make_builder() {
	local root=$work/builder container
	mkdir -p "$root/bin" "$root/tmp" "$root/etc/ssl/certs"
	cp -L /bin/sh /bin/mkdir "$root/bin/"
	ldd /bin/sh /bin/mkdir | awk '/^\t/' | grep -o '/[^ ]*' | sort -u | xargs cp -L --parents -t "$root"
	cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/"
	container=$("${buildah[@]}" from scratch)
	"${buildah[@]}" copy --quiet "$container" "$root" /
	"${buildah[@]}" config --env PATH=/goroot/bin:/bin --env GOMODCACHE=/gomodcache --env GOCACHE=/gocache --env GOPROXY=off "$container"
	"${buildah[@]}" commit --quiet --rm "$container" localhost/builder >/dev/null
}

check_image() {
	step "the image"
	local buildah=(buildah --storage-driver vfs --root "$work/images" --runroot "$work/containers") container
	local build=("${buildah[@]}" build --isolation chroot --format docker --pull-never --quiet
		--build-arg BUILDER=localhost/builder --build-arg VERSION="$VERSION" --build-arg BUILDPLATFORM=linux/amd64 # which Buildah 1.28 does not set
		-v "$(go env GOROOT):/goroot:ro" -v "$(go env GOMODCACHE):/gomodcache" -v "$(go env GOCACHE):/gocache")
	go mod download
	make_builder
	"${build[@]}" --tag localhost/rfid-edge .
	container=$("${buildah[@]}" from --pull-never localhost/rfid-edge)
	same "the image's user and health check" \
		"$("${buildah[@]}" inspect --format '{{.Docker.Config.User}} {{.Docker.Config.Healthcheck.Test}}' "$container")" "65532:65532 [CMD rfid-edge status]"
	[ -s "$("${buildah[@]}" mount "$container")/etc/ssl/certs/ca-certificates.crt" ] || fail "the image has no CA roots"
	local run=("${buildah[@]}" run --isolation chroot)
	check_demo "${run[@]}" "$container" rfid-edge

	step "the image's agent and health check"
	rm -f "$work/agent.log"
	"${run[@]}" "${free_ports[@]/#/--env=}" "$container" rfid-edge run 2>"$work/agent.log" &
	local agent=$!
	await "the agent" grep "status page is listening" "$work/agent.log"
	grep -q "data_dir=$state" "$work/agent.log" || fail "the buffer is not on the volume"
	"${run[@]}" --env "RFID_HTTP=$(logged url)" "$container" rfid-edge status
	stop $agent

	step "the image for armv7"
	"${build[@]}" --platform linux/arm/v7 --tag localhost/rfid-edge-arm .
	container=$("${buildah[@]}" from --pull-never --platform linux/arm/v7 localhost/rfid-edge-arm)
	check_version qemu-arm-static "$("${buildah[@]}" mount "$container")/usr/bin/rfid-edge"
}

case ${1:-} in
quick) targets=(amd64) ;;
full)
	targets=(amd64 arm64 armv7)
	need qemu-aarch64-static qemu-arm-static buildah setpriv pgrep
	[ "$(id -u)" = 0 ] || fail "the full check installs a package, and needs root"
	if [ -e /etc/rfid-edge ] || [ -e $state ] || [ -e /usr/bin/rfid-edge ] || getent passwd rfid-edge >/dev/null; then
		fail "rfid-edge is or was installed here, and the full check would purge it; use another machine"
	fi
	;;
*) fail "usage: packaging/check.sh quick|full" ;;
esac
need go dpkg-deb systemd-analyze
unset "${!RFID_@}" # they would override the checks' own settings

work=$(mktemp -d)
trap clean_up EXIT
VERSION=${VERSION:-$(packaging/version.sh)}
export VERSION DIST=$work/dist
packaging/build.sh "${targets[@]}"
check_version "$DIST/rfid-edge-linux-amd64"
check_unit
check_content amd64 amd64
if [ "$1" = full ]; then
	check_content arm64 arm64
	check_content armhf armv7
	check_installed
	step "the demo on arm64"
	check_demo qemu-aarch64-static "$DIST/rfid-edge-linux-arm64"
	step "the demo on armv7"
	check_demo qemu-arm-static "$DIST/rfid-edge-linux-armv7"
	check_image
fi
step "all checks passed in $SECONDS s"
