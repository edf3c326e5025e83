# Alert rules for linezono; docs/operations.md describes them. List this file under rule_files.
# Every replica reports the same store, so the rules on health take one value for each job.
groups:
  - name: linezono-plants
    rules:
      - alert: LinezonoAlarm
        expr: max by (job, kind, id) (linezono_attention{health="alarm"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.id }} has an open alarm: its data contradict its model."
          page: "#{{ $labels.kind }}/{{ $labels.id }}"

      - alert: LinezonoLimitViolated
        expr: max by (job, kind, id) (linezono_attention{health="limit"})
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.id }} violates a limit."
          page: "#{{ $labels.kind }}/{{ $labels.id }}"

      - alert: LinezonoStale
        expr: max by (job, kind, id) (linezono_attention{health="stale"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.id }} has stopped sending samples."
          page: "#{{ $labels.kind }}/{{ $labels.id }}"

      - alert: LinezonoMoreThanNamed
        expr: |
          max by (job, kind, health) (linezono_health)
            > count by (job, kind, health) (max by (job, kind, health, id) (linezono_attention))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} {{ $labels.kind }} have the health {{ $labels.health }}; not all have an alert."
          page: "#{{ $labels.kind }}?health={{ $labels.health }}"

  - name: linezono-service
    rules:
      - alert: LinezonoUnreachable
        expr: absent(linezono_store_up)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No replica can be scraped, so the plants' alerts are silent."

      - alert: LinezonoStoreDown
        expr: max by (job) (linezono_store_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No replica can read the store, so the plants' alerts are silent."

      - alert: LinezonoRequestsFail
        expr: |
          sum by (job) (rate(linezono_request_duration_seconds_count{status=~"5..", route=~"/v1/.*"}[5m]))
            / sum by (job) (rate(linezono_request_duration_seconds_count{route=~"/v1/.*"}[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests fail; the store may be full, or the service overloaded."
