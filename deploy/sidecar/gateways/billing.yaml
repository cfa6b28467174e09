# Beside billing: reads the bus and posts each order to the application, in the minor it was built for.
admin: { listen: "${ADMIN_LISTEN:-0.0.0.0:9464}" }
registry: { dirs: [../schemas] }
policies: [../policies]
sources:
  bus:
    type: nats
    url: "${NATS_URL:-nats://nats:4222}"
    stream: ORDERS
    consumer: billing
    subjects: ["orders.{principal}.>"]
    provision: true
sinks:
  application: { type: http, url: "${WEBHOOK_URL:-http://127.0.0.1:3000/events}" }
  dead:
    type: nats
    url: "${NATS_URL:-nats://nats:4222}"
    provision: true
    stream: BILLING_DEAD
    subjects: [dead.billing]
routes:
  - name: orders
    match: "gts.shop.sales.orders.placed.v1~"
    sink: application
    topic: orders
    cast: v1.0
    subscriber: billing
dead_letter: { sink: dead, topic: dead.billing }
