# A gateway beside Mosquitto, with a simulated reader. See docs/install.md.
#
#   export GATEWAY_PASSWORD=… PLATFORM_PASSWORD=…
#   docker compose up --build
name: rfid-edge

services:
  gateway:
    build: ../..
    restart: unless-stopped
    environment:
      RFID_GATEWAY: gw1
      RFID_READERS: dock
      RFID_READER_DOCK_PROTOCOL: nrp
      # For a real reader, give its address and delete the service "simulator".
      RFID_READER_DOCK_LINK: tcp://simulator:8160
      RFID_BROKER: mqtt://mosquitto
      RFID_BROKER_USERNAME: gw1
      RFID_BROKER_PASSWORD: ${GATEWAY_PASSWORD:?choose a password for the gateway}
    # For a serial reader. 20 is dialout on Debian: see `getent group dialout`.
    # devices: [/dev/ttyUSB0]
    # group_add: ["20"]
    ports: ["127.0.0.1:9180:9180"]
    volumes: [buffer:/var/lib/rfid-edge]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  simulator:
    build: ../..
    command: [simulate, nrp, --listen, ":8160"]
    healthcheck: {disable: true}

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    command: [sh, /start-mosquitto.sh]
    environment:
      GATEWAY_PASSWORD: ${GATEWAY_PASSWORD:?choose a password for the gateway}
      PLATFORM_PASSWORD: ${PLATFORM_PASSWORD:?choose a password for subscribers}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./start-mosquitto.sh:/start-mosquitto.sh:ro
      - ../mosquitto:/example:ro
      - mosquitto:/var/lib/mosquitto

volumes:
  buffer:
  mosquitto:
