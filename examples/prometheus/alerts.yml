groups:
  - name: rfid-edge
    rules:
      - alert: RfidGatewayDown
        expr: up{job="rfid-edge"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: RfidPipelineStalled
        expr: rfid_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stalled. Check its disk."

      # A loss found at a start is in the first sample, where increase() cannot see it.
      - alert: RfidEventsLost
        expr: increase(rfid_buffer_lost_events_total[15m]) > 0 or (rfid_buffer_lost_events_total > 0 and rfid_uptime_seconds < 900)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} lost events. Its gap events say why."

      - alert: RfidBufferFull
        expr: rfid_buffer_full == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a full buffer and keeps no new reads."

      - alert: RfidBufferFailing
        expr: rfid_buffer_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its disk."

      - alert: RfidBufferFillingUp
        expr: rfid_buffer_fill_ratio > 0.8 or rfid_buffer_full_in_seconds < 4 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} will soon have a full buffer."

      - alert: RfidBrokerOffline
        expr: rfid_uplinks_up == 0 or rfid_uplinks_stalled == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.uplink }}, or that takes no events. Events wait on its disk."

      - alert: RfidDeliveryLate
        expr: rfid_uplinks_oldest_age_seconds > 900 and rfid_uplinks_up == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is connected to {{ $labels.uplink }}, but {{ $value | humanizeDuration }} behind."

      - alert: RfidReaderOffline
        expr: rfid_reader_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} is offline."

      - alert: RfidReaderFault
        expr: rfid_reader_fault == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} has a fault. The status page names it."

      - alert: RfidReaderFlapping
        expr: increase(rfid_reader_connects_total[30m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} keeps reconnecting."

      - alert: RfidLineNoisy
        expr: rate(rfid_reader_bad_bytes_total[10m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Reader {{ $labels.reader }} on {{ $labels.instance }} sends damaged frames. Check the cable and the baud rate."

      - alert: RfidClockUnset
        expr: rfid_clock_unset == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no valid time, so its events have none."
