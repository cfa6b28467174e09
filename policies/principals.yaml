# The example's tokens are `abc-example-token` and `xyz-example-token`. Everybody knows them, so
# replace them: printf %s "$TOKEN" | sha256sum
principals:
  abc-app:
    roles: [producer]
    attributes: { vendor: abc, region: eu }
    tokens: ["sha256:b1c5bf962da8923235a0205703c10f580978e6d68d1b305b97beed2f175df21e"]
  xyz-app:
    roles: [producer]
    attributes: { vendor: xyz, region: us }
    tokens: ["sha256:4b106cc6954936ea1dfe00f7fe88d65ac87e3a2f32f82aa25626858d8614d2ba"]
  abc-billing:
    roles: [consumer]
    attributes: { vendor: abc }
  xyz-support:
    roles: [consumer, support]
    attributes: { vendor: xyz }
    accepts: ["gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v1.0~"]
  operator:
    roles: [operator]
