# Run with: promtool test rules deploy/monitoring/alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a missed scrape or two is not an outage
    interval: 1m
    input_series:
      - series: 'up{job="gts-gateway",instance="a"}'
        values: 1 0 1 1 0x10
      - series: 'up{job="other",instance="b"}'
        values: 0x14
    alert_rule_test:
      - { alertname: GtsGatewayDown, eval_time: 2m, exp_alerts: [] }
      - alertname: GtsGatewayDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, job: gts-gateway, instance: a }
            exp_annotations:
              summary: "a does not answer scrapes."
              runbook_url: docs/runbook.md#gtsgatewaydown

  - name: a drain is shorter than the alert's delay
    interval: 1m
    input_series:
      - series: 'gts_gateway_ready{instance="a"}'
        values: 1 0 1 1 0x10
    alert_rule_test:
      - { alertname: GtsGatewayNotReady, eval_time: 2m, exp_alerts: [] }
      - alertname: GtsGatewayNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "a can deliver nothing."
              runbook_url: docs/runbook.md#gtsgatewaynotready

  - name: only the transport that is down is named
    interval: 1m
    input_series:
      - series: 'gts_gateway_transport_up{instance="a",kind="sink",name="out"}'
        values: 1 1 0x10
      - series: 'gts_gateway_transport_up{instance="a",kind="source",name="bus"}'
        values: 1x12
    alert_rule_test:
      - { alertname: GtsGatewayTransportDown, eval_time: 4m, exp_alerts: [] }
      - alertname: GtsGatewayTransportDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, kind: sink, name: out }
            exp_annotations:
              summary: "a cannot use the sink out."
              runbook_url: docs/runbook.md#gtsgatewaytransportdown

  - name: a webhook that keeps answering 500 is named, and a short outage is not
    interval: 1m
    input_series:
      - series: 'gts_gateway_transport_up{kind="sink",name="hook"}'
        values: 1x30
      - series: 'gts_gateway_delivery_retries_total{sink="hook"}'
        values: 0+2x30
      - series: 'gts_gateway_delivery_retries_total{sink="out"}'
        values: 0 40x29
    alert_rule_test:
      - { alertname: GtsGatewaySinkRetrying, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewaySinkRetrying
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, sink: hook }
            exp_annotations:
              summary: "Deliveries to sink hook keep failing and being retried."
              runbook_url: docs/runbook.md#gtsgatewaysinkretrying

  - name: one lost audit record is reported, and old losses are not
    interval: 1m
    input_series:
      - series: 'gts_gateway_log_lines_dropped_total{instance="a",stream="audit"}'
        values: 0x10 1x20
      - series: 'gts_gateway_log_lines_dropped_total{instance="a",stream="log"}'
        values: 7x30
    alert_rule_test:
      - { alertname: GtsGatewayDroppingLogs, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewayDroppingLogs
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, stream: audit }
            exp_annotations:
              summary: "a is losing audit lines."
              runbook_url: docs/runbook.md#gtsgatewaydroppinglogs

  - name: a backlog that shrinks does not alert
    interval: 1m
    input_series:
      # Two Kafka replicas have 8,000 records each. Two JetStream replicas see the same 8,000.
      - { series: 'gts_gateway_source_lag{source="growing",instance="a"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_lag{source="growing",instance="b"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_shared_lag{source="growing",instance="a"}', values: 0x30 }
      - { series: 'gts_gateway_source_shared_lag{source="growing",instance="b"}', values: 0x30 }
      - { series: 'gts_gateway_source_lag{source="shared",instance="a"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_lag{source="shared",instance="b"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_shared_lag{source="shared",instance="a"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_shared_lag{source="shared",instance="b"}', values: 8000+1x30 }
      - { series: 'gts_gateway_source_shared_lag{source="shrinking"}', values: 0x30 }
      - series: 'gts_gateway_source_lag{source="shrinking"}'
        values: 90000-1000x30
    alert_rule_test:
      - { alertname: GtsGatewayFallingBehind, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewayFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, source: growing }
            exp_annotations:
              summary: "The backlog of source growing is large and is not shrinking."
              runbook_url: docs/runbook.md#gtsgatewayfallingbehind

  - name: a small share, or a trickle, of rejections does not alert
    interval: 1m
    input_series:
      - series: 'gts_gateway_events_total{source="bad",outcome="routed"}'
        values: 0+540x30
      - series: 'gts_gateway_events_total{source="bad",outcome="rejected",reason="denied"}'
        values: 0+60x30
      - series: 'gts_gateway_events_total{source="good",outcome="routed"}'
        values: 0+6000x30
      - series: 'gts_gateway_events_total{source="good",outcome="rejected",reason="denied"}'
        values: 0+60x30
      - series: 'gts_gateway_events_total{source="quiet",outcome="rejected",reason="denied"}'
        values: 0+1x30
    alert_rule_test:
      - { alertname: GtsGatewayRejectingMany, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewayRejectingMany
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, source: bad }
            exp_annotations:
              summary: "10% of the events of source bad are rejected."
              runbook_url: docs/runbook.md#gtsgatewayrejectingmany

  - name: old misses do not count
    interval: 1m
    input_series:
      - series: 'gts_gateway_undelivered_total{route="legacy",reason="cast_failed"}'
        values: 0+1x30
      - series: 'gts_gateway_undelivered_total{route="audit",reason="cast_failed"}'
        values: 7x30
    alert_rule_test:
      - { alertname: GtsGatewayRouteMissingEvents, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewayRouteMissingEvents
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, route: legacy, reason: cast_failed }
            exp_annotations:
              summary: "Route legacy misses accepted events: cast_failed."
              runbook_url: docs/runbook.md#gtsgatewayroutemissingevents

  - name: only the slow sink is named
    interval: 1m
    input_series:
      - series: 'gts_gateway_delivery_seconds_bucket{sink="hook",le="1"}'
        values: 0+90x30
      - series: 'gts_gateway_delivery_seconds_bucket{sink="hook",le="5"}'
        values: 0+100x30
      - series: 'gts_gateway_delivery_seconds_bucket{sink="hook",le="+Inf"}'
        values: 0+100x30
      - series: 'gts_gateway_delivery_seconds_bucket{sink="out",le="1"}'
        values: 0+100x30
      - series: 'gts_gateway_delivery_seconds_bucket{sink="out",le="5"}'
        values: 0+100x30
      - series: 'gts_gateway_delivery_seconds_bucket{sink="out",le="+Inf"}'
        values: 0+100x30
    alert_rule_test:
      - { alertname: GtsGatewaySlowSink, eval_time: 10m, exp_alerts: [] }
      - alertname: GtsGatewaySlowSink
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, sink: hook }
            exp_annotations:
              summary: "Sink hook takes over a second to confirm one delivery in a hundred."
              runbook_url: docs/runbook.md#gtsgatewayslowsink

  - name: misses are not errors
    interval: 1m
    input_series:
      - series: 'gts_gateway_schema_cache_total{result="miss"}'
        values: 0+5x40
      - series: 'gts_gateway_schema_cache_total{result="error"}'
        values: 0x15 1+1x25
    alert_rule_test:
      - { alertname: GtsGatewayRegistryUnreachable, eval_time: 15m, exp_alerts: [] }
      - alertname: GtsGatewayRegistryUnreachable
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "The remote registry does not answer; events of new types are held."
              runbook_url: docs/runbook.md#gtsgatewayregistryunreachable

  - name: a fault that is fixed at once does not alert
    interval: 1m
    input_series:
      - series: 'gts_gateway_config_last_reload_successful{instance="a"}'
        values: 1 0 1 1 0x10
    alert_rule_test:
      - { alertname: GtsGatewayReloadFailed, eval_time: 2m, exp_alerts: [] }
      - alertname: GtsGatewayReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "a refused its new files and serves the old ones."
              runbook_url: docs/runbook.md#gtsgatewayreloadfailed

  - name: a rollout has time to happen
    interval: 1m
    input_series:
      - series: 'gts_gateway_config_restart_required{instance="a"}'
        values: 0 1x40
    alert_rule_test:
      - { alertname: GtsGatewayRestartRequired, eval_time: 20m, exp_alerts: [] }
      - alertname: GtsGatewayRestartRequired
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: info, instance: a }
            exp_annotations:
              summary: "a has settings that apply only after a restart."
              runbook_url: docs/runbook.md#gtsgatewayrestartrequired

  - name: one failed cast is reported, and what a rule withholds is not
    interval: 1m
    input_series:
      - series: 'gts_gateway_presented_total{proxy="log",result="withheld"}'
        values: 0+1000x20
      - series: 'gts_gateway_presented_total{proxy="log",result="failed"}'
        values: 0x5 1x15
    alert_rule_test:
      - { alertname: GtsGatewayReadersMissingRecords, eval_time: 5m, exp_alerts: [] }
      - alertname: GtsGatewayReadersMissingRecords
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, proxy: log, result: failed }
            exp_annotations:
              summary: "Proxy log withholds records that no rule hides: failed."
              runbook_url: docs/runbook.md#gtsgatewayreadersmissingrecords

  - name: a client that keeps failing to log in is reported, and one bad request is not
    interval: 1m
    input_series:
      - series: 'gts_gateway_proxy_refusals_total{proxy="log",cause="login"}'
        values: 0+6x30
      - series: 'gts_gateway_proxy_refusals_total{proxy="log",cause="bad_request"}'
        values: 0 1x29
    alert_rule_test:
      - { alertname: GtsGatewayProxyRefusingClients, eval_time: 10m, exp_alerts: [] }
      - alertname: GtsGatewayProxyRefusingClients
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, proxy: log, cause: login }
            exp_annotations:
              summary: "Proxy log keeps refusing requests or connections: login."
              runbook_url: docs/runbook.md#gtsgatewayproxyrefusingclients

  - name: a dropped dead letter is reported at once, and for ten minutes
    interval: 1m
    input_series:
      - series: 'gts_gateway_proxy_dead_letters_dropped_total{proxy="log"}'
        values: 0x5 3x20
    alert_rule_test:
      - alertname: GtsGatewayProxyDroppingDeadLetters
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, proxy: log }
            exp_annotations:
              summary: "Proxy log could not store some dead letters."
              runbook_url: docs/runbook.md#gtsgatewayproxydroppingdeadletters
      - { alertname: GtsGatewayProxyDroppingDeadLetters, eval_time: 18m, exp_alerts: [] }
