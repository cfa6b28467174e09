# Only a proxy, in front of a NATS cluster. The tests render it, and it serves as an example.
config:
  mode: shadow
  sources: { web: null }
  proxies:
    nats:
      type: nats
      listen: 0.0.0.0:4222
      url: nats://nats.nats.svc:4222
      websocket: { listen: "0.0.0.0:8443" }
      topics:
        - { match: "$KV.>", governed: false }

# A proxy buffers up to `max_buffered_bytes`, 64 MiB by default.
resources:
  limits: { memory: 512Mi }

networkPolicy:
  enabled: true
  clients:
    - namespaceSelector: { matchLabels: { events: client } }
