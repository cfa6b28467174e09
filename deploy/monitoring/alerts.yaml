groups:
  - name: gts-gateway
    rules:
      - alert: GtsGatewayDown
        expr: up{job=~".*gts-gateway.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook_url: docs/runbook.md#gtsgatewaydown

      - alert: GtsGatewayNotReady
        expr: gts_gateway_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} can deliver nothing."
          runbook_url: docs/runbook.md#gtsgatewaynotready

      - alert: GtsGatewayTransportDown
        expr: gts_gateway_transport_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use the {{ $labels.kind }} {{ $labels.name }}."
          runbook_url: docs/runbook.md#gtsgatewaytransportdown

      - alert: GtsGatewaySinkRetrying
        expr: sum by (namespace, job, sink) (rate(gts_gateway_delivery_retries_total[5m])) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Deliveries to sink {{ $labels.sink }} keep failing and being retried."
          runbook_url: docs/runbook.md#gtsgatewaysinkretrying

      - alert: GtsGatewayFallingBehind
        expr: |
          sum by (namespace, job, source) (gts_gateway_source_lag - gts_gateway_source_shared_lag)
            + max by (namespace, job, source) (gts_gateway_source_shared_lag) > 10000
          and sum by (namespace, job, source) (deriv(gts_gateway_source_lag[10m])) >= 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The backlog of source {{ $labels.source }} is large and is not shrinking."
          runbook_url: docs/runbook.md#gtsgatewayfallingbehind

      - alert: GtsGatewayRejectingMany
        expr: |
          sum by (namespace, job, source) (rate(gts_gateway_events_total{outcome="rejected"}[5m]))
            / sum by (namespace, job, source) (rate(gts_gateway_events_total[5m])) > 0.05
          and sum by (namespace, job, source) (rate(gts_gateway_events_total{outcome="rejected"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the events of source {{ $labels.source }} are rejected."
          runbook_url: docs/runbook.md#gtsgatewayrejectingmany

      - alert: GtsGatewayRouteMissingEvents
        expr: sum by (namespace, job, route, reason) (rate(gts_gateway_undelivered_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Route {{ $labels.route }} misses accepted events: {{ $labels.reason }}."
          runbook_url: docs/runbook.md#gtsgatewayroutemissingevents

      - alert: GtsGatewayReadersMissingRecords
        expr: sum by (namespace, job, proxy, result) (rate(gts_gateway_presented_total{result=~"unreadable|failed"}[5m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Proxy {{ $labels.proxy }} withholds records that no rule hides: {{ $labels.result }}."
          runbook_url: docs/runbook.md#gtsgatewayreadersmissingrecords

      - alert: GtsGatewayProxyRefusingClients
        expr: sum by (namespace, job, proxy, cause) (rate(gts_gateway_proxy_refusals_total[5m])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Proxy {{ $labels.proxy }} keeps refusing requests or connections: {{ $labels.cause }}."
          runbook_url: docs/runbook.md#gtsgatewayproxyrefusingclients

      - alert: GtsGatewayProxyDroppingDeadLetters
        expr: sum by (namespace, job, proxy) (increase(gts_gateway_proxy_dead_letters_dropped_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Proxy {{ $labels.proxy }} could not store some dead letters."
          runbook_url: docs/runbook.md#gtsgatewayproxydroppingdeadletters

      - alert: GtsGatewaySlowSink
        expr: |
          histogram_quantile(0.99,
            sum by (namespace, job, sink, le) (rate(gts_gateway_delivery_seconds_bucket[5m]))) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Sink {{ $labels.sink }} takes over a second to confirm one delivery in a hundred."
          runbook_url: docs/runbook.md#gtsgatewayslowsink

      - alert: GtsGatewayRegistryUnreachable
        expr: sum by (namespace, job) (rate(gts_gateway_schema_cache_total{result=~"error|stale"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The remote registry does not answer; events of new types are held."
          runbook_url: docs/runbook.md#gtsgatewayregistryunreachable

      - alert: GtsGatewayDroppingLogs
        expr: increase(gts_gateway_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is losing {{ $labels.stream }} lines."
          runbook_url: docs/runbook.md#gtsgatewaydroppinglogs

      - alert: GtsGatewayReloadFailed
        expr: gts_gateway_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new files and serves the old ones."
          runbook_url: docs/runbook.md#gtsgatewayreloadfailed

      - alert: GtsGatewayRestartRequired
        expr: gts_gateway_config_restart_required == 1
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} has settings that apply only after a restart."
          runbook_url: docs/runbook.md#gtsgatewayrestartrequired
