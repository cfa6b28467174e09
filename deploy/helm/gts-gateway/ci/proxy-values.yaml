# Only a proxy, in front of three Kafka brokers. The tests render it, and it serves as an example.
config:
  mode: shadow
  sources: { web: null }
  proxies:
    kafka:
      type: kafka
      listen: 0.0.0.0:9092
      brokers: kafka-bootstrap.kafka.svc:9092
      # A port for each broker's node id. A broker that is not listed cannot be reached.
      advertise:
        ports: { 0: 9100, 1: 9101, 2: 9102 }

# A proxy buffers up to `max_buffered_bytes`, 64 MiB by default.
resources:
  limits: { memory: 512Mi }

networkPolicy:
  enabled: true
  clients:
    - namespaceSelector: { matchLabels: { events: client } }
