# Prometheus's alerting rules for Wane. They expect a scrape job named `wane`.
groups:
  - name: wane
    rules:
      - alert: WaneDown
        expr: up{job="wane"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
      - alert: WaneStorageFailing
        expr: wane_failing > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The disk or cluster of {{ $labels.cache }} is failing; /readyz gives the cause"
      - alert: WaneEntriesDamaged
        expr: wane_disk_damaged_entries > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.cache }} has unreadable entries on disk; see `wane data --help`"
      - alert: WanePluginFailing
        expr: wane_plugin_failing > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The plugin of {{ $labels.cache }} keeps failing; read its log, or roll it back"
      - alert: WaneOriginFailing
        expr: rate(wane_load_failures_total[5m]) / rate(wane_loads_total[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the loads of {{ $labels.cache }} fail"
      - alert: WaneCommandsRefused
        expr: rate(wane_refused_commands_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A Redis client keeps sending {{ $labels.command }}, which Wane does not have"
      - alert: WaneSubscribersMissEvents
        expr: rate(wane_events_missed_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A subscriber to {{ $labels.cache }} is too slow, and misses events"
