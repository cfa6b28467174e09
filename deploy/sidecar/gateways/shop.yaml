# Beside the shop: takes its events on localhost and publishes those that pass.
admin: { listen: "${ADMIN_LISTEN:-0.0.0.0:9464}" }
registry: { dirs: [../schemas] }
policies: [../policies]
sources:
  # Only this pod's containers reach 127.0.0.1, so whoever calls is the shop.
  application: { type: http, listen: "${EVENTS_LISTEN:-127.0.0.1:8080}", principal: shop }
sinks:
  bus:
    type: nats
    url: "${NATS_URL:-nats://nats:4222}"
    provision: true
    stream: ORDERS
    subjects: ["orders.*.>"]
routes:
  - name: publish
    match: "gts.shop.sales.orders.*"
    sink: bus
    topic: "orders.{principal}.{type}"
    key: order_id
