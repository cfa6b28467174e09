# An example platform, x, with two vendors, abc and xyz. It needs no broker:
# events come in over HTTP and leave as files under data/.

admin:
  listen: "${GTS_ADMIN:-127.0.0.1:9464}"
  # Whoever reaches this address acts as `operator`. Remove this before listening beyond loopback.
  principal: operator

registry:
  dirs: [schemas]
  compatibility: backward
  # A minor is judged by the events that it accepts, so that a cast to it cannot fail.
  rules: strict

policies: [../policies]

sources:
  # Callers are known by their bearer tokens, which ../policies/principals.yaml lists.
  web: { type: http, listen: "${GTS_WEB:-127.0.0.1:8080}" }

sinks:
  disk: { type: file, dir: ../data }

routes:
  # The platform keeps every audit event at its newest minor, in the topic that its type names.
  - name: archive
    match: "gts.x.core.events.type.v1~x.core.audit.event.v1~*"
    sink: disk
    topic: "archive.{topic}"
    cast: latest

  # abc's billing was built for v1.0, and is handed nothing newer.
  - name: abc-billing
    match: "gts.x.core.events.type.v1~x.core.audit.event.v1~abc.app.store.order_placed.v1~"
    sink: disk
    topic: "billing.{vendor}.{type}"
    key: payload.user_id
    cast: v1.0
    subscriber: abc-billing

  # This asks for everything, and gets only what xyz's support desk may subscribe to.
  - name: xyz-support
    match: "gts.x.core.events.type.v1~*"
    sink: disk
    topic: "support.{vendor}"
    subscriber: xyz-support

# What a schema cannot say. An event that fails a check is rejected.
checks:
  - id: net-within-gross
    match: "gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v2~"
    rule: "event.payload.data.weight.net <= event.payload.data.weight.gross"
    message: a parcel cannot weigh less than its content

# xyz has moved to v2, and its support desk `accepts` only v1.0.
migrations:
  - from: "gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v2.0~"
    to: "gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v1.0~"
    set: { payload.data.grams: "event.payload.data.weight.gross" }

dead_letter: { sink: disk, topic: dead }
