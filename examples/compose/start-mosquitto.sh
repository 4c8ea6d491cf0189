#!/bin/sh
# Starts Mosquitto in its container with examples/mosquitto and two users.
set -eu

mkdir -p /etc/mosquitto
cp /example/mosquitto.conf /example/acl /etc/mosquitto/
rm -f /etc/mosquitto/passwd
mosquitto_passwd -c -b /etc/mosquitto/passwd gw1 "$GATEWAY_PASSWORD"
mosquitto_passwd -b /etc/mosquitto/passwd platform "$PLATFORM_PASSWORD"
chmod 600 /etc/mosquitto/passwd /etc/mosquitto/acl
chown -R mosquitto:mosquitto /etc/mosquitto /var/lib/mosquitto
exec mosquitto -c /etc/mosquitto/mosquitto.conf
