version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # The arrows between packages. docs/contributing.md draws them.
    depguard:
      rules:
        event:
          list-mode: lax
          files: ["${base-path}/event/**", "!$test"]
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/, desc: "event imports nothing of ours"}
        buffer:
          list-mode: lax
          files: ["${base-path}/buffer/**", "!$test"]
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/, desc: "buffer imports nothing of ours"}
        readers:
          list-mode: lax
          files: ["${base-path}/readers/**", "!$test"]
          allow:
            - github.com/rfid-edge/rfid-edge/event
            - github.com/rfid-edge/rfid-edge/readers
            - github.com/rfid-edge/rfid-edge/internal/backoff
            - github.com/rfid-edge/rfid-edge/internal/clock
            - github.com/rfid-edge/rfid-edge/internal/commands
            - github.com/rfid-edge/rfid-edge/internal/inspect
            - github.com/rfid-edge/rfid-edge/internal/logs
            - github.com/rfid-edge/rfid-edge/internal/spelling
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/, desc: "readers use only event and the shared leaves"}
        publish:
          list-mode: lax
          files: ["${base-path}/publish/**", "!$test"]
          allow:
            - github.com/rfid-edge/rfid-edge/event
            - github.com/rfid-edge/rfid-edge/publish
            - github.com/rfid-edge/rfid-edge/internal/broker
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/, desc: "publish uses only event and the broker connections"}
        intake:
          list-mode: lax
          files: ["${base-path}/bridge/internal/intake/**"]
          allow:
            - github.com/rfid-edge/rfid-edge/bridge/internal/intake
            - github.com/rfid-edge/rfid-edge/bridge/internal/record
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/bridge, desc: "a stage knows no other stage, and not the bridge"}
            - {pkg: github.com/rfid-edge/rfid-edge/buffer, desc: "intake does no I/O"}
            - {pkg: github.com/rfid-edge/rfid-edge/publish, desc: "intake does no I/O"}
        stages:
          list-mode: lax
          files: ["${base-path}/bridge/internal/store/**", "${base-path}/bridge/internal/deliver/**", "${base-path}/bridge/internal/dispatch/**", "${base-path}/bridge/internal/rules/**", "${base-path}/bridge/internal/record/**"]
          allow:
            - github.com/rfid-edge/rfid-edge/bridge/internal/record
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/bridge, desc: "a stage knows no other stage, and not the bridge"}
        library:
          list-mode: lax
          files: ["${base-path}/bridge/**", "!$test"]
          allow:
            - github.com/rfid-edge/rfid-edge/internal/backoff
            - github.com/rfid-edge/rfid-edge/internal/broker$
            - github.com/rfid-edge/rfid-edge/internal/clock
            - github.com/rfid-edge/rfid-edge/internal/commands
            - github.com/rfid-edge/rfid-edge/internal/logs
            - github.com/rfid-edge/rfid-edge/internal/spelling
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/internal, desc: "the library does not know the appliance"}
        leaves:
          list-mode: lax
          files: ["${base-path}/internal/backoff/**", "${base-path}/internal/broker/**", "${base-path}/internal/clock/**", "${base-path}/internal/commands/**", "${base-path}/internal/inspect/**", "${base-path}/internal/logs/**", "${base-path}/internal/spelling/**", "!$test"]
          allow:
            - github.com/rfid-edge/rfid-edge/event
            - github.com/rfid-edge/rfid-edge/readers/wire
            - github.com/rfid-edge/rfid-edge/internal/spelling
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/, desc: "a shared leaf knows only event, wire and spelling"}
        simulators:
          list-mode: lax
          files: ["${base-path}/internal/sim/**", "!$test"]
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/readers, desc: "a simulator shares no codec with its driver"}
        product:
          list-mode: lax
          files: ["$all", "!$test", "!${base-path}/internal/testkit/**", "!${base-path}/tools/**"]
          deny:
            - {pkg: github.com/rfid-edge/rfid-edge/internal/testkit, desc: "test kits are for tests and tools"}
            - {pkg: github.com/rfid-edge/rfid-edge/tools, desc: "tools are not part of the product"}
    misspell:
      ignore-rules:
        - mosquitto
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # Unchecked Close and Fprint calls.
      - std-error-handling
formatters:
  enable:
    - gofmt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
