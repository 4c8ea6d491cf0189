# Each gateway needs RFID_HTTP=:9180 to be reached from another machine.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: rfid-edge
    scrape_interval: 30s
    static_configs:
      - targets: ["gw1.example:9180"]
