# The .deb's content. build.sh sets the variables.
name: rfid-edge
arch: ${DEB_ARCH}
version: ${DEB_VERSION}
version_schema: none
maintainer: ${MAINTAINER}
section: net
priority: optional
description: |-
  bridge from RFID readers and people-counting gates to MQTT or NATS
  An agent for an unattended gateway. It deduplicates reads, keeps them in a
  buffer on disk until the broker has them, and takes commands for the devices.
depends: [passwd, init-system-helpers]
recommends: [ca-certificates]
umask: 0o022
contents:
  - {src: "${BINARY}", dst: /usr/bin/rfid-edge, expand: true, file_info: {mode: 0o755}}
  - {src: systemd/rfid-edge.service, dst: /lib/systemd/system/rfid-edge.service, file_info: {mode: 0o644}}
  # postinst gives these two to the service's group, once that exists.
  - {dst: /etc/rfid-edge, type: dir, file_info: {mode: 0o750}}
  - {src: config.example.env, dst: /etc/rfid-edge/rfid-edge.env, type: config, file_info: {mode: 0o640}}
  - {src: config.example.env, dst: /usr/share/doc/rfid-edge/config.example.env, file_info: {mode: 0o644}}
  - {src: docs/, dst: /usr/share/doc/rfid-edge/docs}
  - {src: examples/, dst: /usr/share/doc/rfid-edge/examples}
scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm
