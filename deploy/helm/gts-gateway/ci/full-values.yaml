# Every feature of the chart at once. The tests render it, and it serves as an example.
image: { repository: platform/gts-gateway, tag: "0.1.0", pullPolicy: Always }
imagePullSecrets: [{ name: image-pull }]

config:
  events: { max_bytes: 2097152 }
  registry:
    store: { type: nats, url: "${NATS_URL}", bucket: gts-registry }
  sources:
    partners: { type: http, listen: "0.0.0.0:8081" }
    bus:
      type: nats
      url: "${NATS_URL}"
      stream: INGRESS
      consumer: gts-gateway
      subjects: ["in.{principal}.>"]
    log: { type: kafka, brokers: "kafka:9092", group: gts-gateway, topics: ["in.{principal}"] }
  proxies:
    kafka:
      type: kafka
      listen: 0.0.0.0:9092
      brokers: "kafka:9092"
      advertise: { host: events.example.com, ports: { 1: 9101 } }
  sinks:
    out: { type: nats, url: "${NATS_URL}" }
    billing:
      type: http
      url: https://billing/events
      token: { file: ../secrets/chart/billing-token }
    archive: { type: file, dir: /var/lib/gts-gateway/archive }
  routes:
    - { name: orders, match: "gts.shop.sales.orders.*", sink: out, topic: "out.{vendor}.{type}" }
    - { name: archive, match: "gts.*", sink: archive, topic: "{vendor}" }
    - name: billing
      match: "gts.shop.sales.orders.placed.v1~"
      sink: billing
      topic: orders
      subscriber: billing
  dead_letter: { sink: out, topic: dead }
  telemetry:
    otlp:
      url: http://collector:4318
      sample: 0.01
      headers:
        authorization: { file: ../secrets/collector/token }

policies:
  orders.yaml:
    principals:
      shop: { roles: [order-producer] }
      billing: { roles: [order-consumer] }
    roles:
      order-producer:
        - id: shop-emits-orders
          allow: [emit]
          match: "gts.shop.sales.orders.*"
          where: { cents: { lte: 10000000 } }
  consumers.yaml: |
    roles:
      order-consumer:
        - { id: billing-reads-orders, allow: [subscribe], match: "gts.shop.sales.orders.placed.v1~" }

schemas:
  order.json:
    $id: gts.shop.sales.orders.placed.v1.0~
    type: object
    required: [cents]
    properties:
      cents: { type: integer }
  gts.shop.sales.orders.shipped.v1.0~.avsc: |
    {"type": "record", "name": "Shipped", "fields": [{"name": "cents", "type": "long"}]}

secrets:
  values: { billing-token: replace-me }
  existing: [collector]
env:
  - { name: NATS_URL, value: "nats://nats:4222" }
envFrom:
  - configMapRef: { name: log-settings, optional: true }

service:
  type: LoadBalancer
  annotations: { team: platform }
proxyService:
  type: LoadBalancer
  annotations: { team: platform }
serviceAccount:
  name: events
  annotations: { team: platform }

autoscaling:
  enabled: true
  extraMetrics:
    - type: Pods
      pods:
        metric: { name: gts_gateway_in_flight }
        target: { type: AverageValue, averageValue: "1000" }

serviceMonitor: { enabled: true, labels: { release: prometheus } }
prometheusRule:
  enabled: true
  labels: { release: prometheus }
  runbookBaseUrl: https://git.example.com/gts-gateway/blob/main
dashboard: { enabled: true }

networkPolicy:
  enabled: true
  producers:
    - namespaceSelector: { matchLabels: { events: producer } }
  clients:
    - namespaceSelector: { matchLabels: { events: client } }
  admins:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
  egress:
    - to: [{ podSelector: {} }]

podAnnotations: { team: platform }
podLabels: { tier: events }
nodeSelector: { kubernetes.io/os: linux }
tolerations: [{ key: events, operator: Exists }]
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector: { matchLabels: { tier: events } }
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: topology.kubernetes.io/zone
    whenUnsatisfiable: ScheduleAnyway
    labelSelector: { matchLabels: { tier: events } }
priorityClassName: events
extraVolumes:
  - { name: archive, emptyDir: {} }
extraVolumeMounts:
  - { name: archive, mountPath: /var/lib/gts-gateway }
