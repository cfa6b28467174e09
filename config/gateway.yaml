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

dead_letter: { sink: disk, topic: dead }
