# The example platform's schemas and policies, with brokers in place of its files. The brokers here
# ask for no credentials, so anyone who reaches them can send as any principal.
admin: { listen: "0.0.0.0:9464", principal: operator }
registry: { dirs: [../../config/schemas] }
policies: [../../policies]

sources:
  web: { type: http, listen: "0.0.0.0:8080" }
  bus:
    type: nats
    url: "${NATS_URL:-nats://nats:4222}"
    stream: INGRESS
    consumer: gts-gateway
    subjects: ["in.{principal}.>"]
    provision: true
  log: { type: kafka, brokers: "${KAFKA_BROKERS:-kafka:19092}", group: gts-gateway, topics: ["in.{principal}"] }

sinks:
  out:
    type: nats
    url: "${NATS_URL:-nats://nats:4222}"
    provision: true
    stream: EGRESS
    subjects: ["billing.>", dead]
  lake: { type: kafka, brokers: "${KAFKA_BROKERS:-kafka:19092}" }

routes:
  - name: archive
    match: "gts.x.core.events.type.v1~x.core.audit.event.v1~*"
    sink: lake
    topic: archive
    cast: latest
  - name: abc-billing
    match: "gts.x.core.events.type.v1~x.core.audit.event.v1~abc.app.store.order_placed.v1~"
    sink: out
    topic: "billing.{vendor}.{type}"
    cast: v1.0
    subscriber: abc-billing

dead_letter: { sink: out, topic: dead }
