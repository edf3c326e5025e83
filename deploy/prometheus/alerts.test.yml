# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: two replicas give one alert for a system, which ends when its health does
    interval: 1m
    input_series:
      - {series: 'linezono_store_up{job="lz", instance="a"}', values: 1x9}
      - {series: 'linezono_store_up{job="lz", instance="b"}', values: 0x9}
      - {series: 'linezono_attention{job="lz", instance="a", kind="systems", health="alarm", id="oven"}', values: 1x3 stale}
      - {series: 'linezono_attention{job="lz", instance="b", kind="systems", health="alarm", id="oven"}', values: 1x3 stale}
      - {series: 'linezono_attention{job="lz", instance="a", kind="systems", health="limit", id="tank"}', values: 1x9}
      - {series: 'linezono_attention{job="lz", instance="a", kind="banks", health="stale", id="pack"}', values: 1x9}
      - {series: 'linezono_health{job="lz", instance="a", kind="systems", health="alarm"}', values: 1x3 0x5}
      - {series: 'linezono_health{job="lz", instance="b", kind="systems", health="alarm"}', values: 1x3 0x5}
      - {series: 'linezono_health{job="lz", instance="a", kind="systems", health="ok"}', values: 500x9}
    alert_rule_test:
      - alertname: LinezonoAlarm
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: lz, kind: systems, id: oven, severity: critical}
            exp_annotations: {summary: "oven has an open alarm: its data contradict its model.", page: "#systems/oven"}
      - {alertname: LinezonoAlarm, eval_time: 5m}
      - alertname: LinezonoLimitViolated
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: lz, kind: systems, id: tank, severity: critical}
            exp_annotations: {summary: tank violates a limit., page: "#systems/tank"}
      - alertname: LinezonoStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: lz, kind: banks, id: pack, severity: warning}
            exp_annotations: {summary: pack has stopped sending samples., page: "#banks/pack"}
      - {alertname: LinezonoMoreThanNamed, eval_time: 3m}
      - {alertname: LinezonoStoreDown, eval_time: 5m}
      - {alertname: LinezonoUnreachable, eval_time: 5m}

  - name: more systems need attention than the metrics name
    interval: 1m
    input_series:
      - {series: 'linezono_attention{job="lz", instance="a", kind="systems", health="stale", id="tank"}', values: 1x5}
      - {series: 'linezono_attention{job="lz", instance="b", kind="systems", health="stale", id="tank"}', values: 1x5}
      - {series: 'linezono_health{job="lz", instance="a", kind="systems", health="stale"}', values: 2x5}
    alert_rule_test:
      - alertname: LinezonoMoreThanNamed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: lz, kind: systems, health: stale, severity: critical}
            exp_annotations: {summary: 2 systems have the health stale; not all have an alert., page: "#systems?health=stale"}

  - name: the store goes down, requests fail, and then the service goes too
    interval: 1m
    input_series:
      - {series: 'linezono_store_up{job="lz", instance="a"}', values: 1 0x10 stale}
      - {series: 'linezono_request_duration_seconds_count{job="lz", route="/v1/systems", status="200"}', values: 0+30x11}
      - {series: 'linezono_request_duration_seconds_count{job="lz", route="/v1/systems", status="503"}', values: 0+10x11}
      - {series: 'linezono_request_duration_seconds_count{job="lz", route="/readyz", status="503"}', values: 0+99x11}
    alert_rule_test:
      - {alertname: LinezonoStoreDown, eval_time: 1m}
      - alertname: LinezonoStoreDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: lz, severity: critical}
            exp_annotations: {summary: "No replica can read the store, so the plants' alerts are silent."}
      - alertname: LinezonoRequestsFail
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: lz, severity: warning}
            exp_annotations: {summary: "25% of the requests fail; the store may be full, or the service overloaded."}
      - alertname: LinezonoUnreachable
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No replica can be scraped, so the plants' alerts are silent."}
