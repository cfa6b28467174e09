# Run these with `gts-gateway policy test`.
tests:
  - name: a vendor emits its own events from its own region
    principal: abc-app
    id: &order gts.x.core.events.type.v1~x.core.audit.event.v1~abc.app.store.order_placed.v1.1~
    event: { payload: { region: eu, data: { currency: EUR } } }
    expect: allow
    rule: emit-own-events

  - name: but not from another region
    principal: abc-app
    id: *order
    event: { payload: { region: us, data: { currency: EUR } } }
    expect: deny

  - name: nor with test money
    principal: abc-app
    id: *order
    event: { payload: { region: eu, data: { currency: XTS } } }
    expect: deny
    rule: no-test-money

  - name: a vendor cannot emit another's events
    principal: xyz-app
    id: *order
    event: { payload: { region: us, data: { currency: EUR } } }
    expect: deny

  - name: a vendor uses its own topics
    principal: abc-app
    id: gts.x.core.events.topic.v1~abc.app._.orders.v1
    expect: allow
    rule: emit-to-own-topics

  - name: a vendor registers its own types
    principal: abc-app
    action: write
    id: *order
    expect: allow
    rule: register-own-types

  - name: but none under another's name, even below its own
    principal: abc-app
    action: write
    id: gts.x.core.events.type.v1~x.core.audit.event.v1~abc.app.store.order_placed.v1.1~xyz.app.fleet.fake.v1~
    expect: deny

  - name: a consumer receives its vendor's events
    principal: abc-billing
    action: subscribe
    id: *order
    expect: allow
    rule: receive-own-events

  - name: and no other vendor's
    principal: xyz-support
    action: subscribe
    id: *order
    expect: deny

  - name: the support desk gets the parcel that it was built for, without its user
    principal: xyz-support
    id: gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v2.0~
    expect: allow
    gets: gts.x.core.events.type.v1~x.core.audit.event.v1~xyz.app.fleet.parcel_shipped.v1.0~
    masked: { payload.user_id: redact }

  - name: the operator reads everything
    principal: operator
    action: read
    id: *order
    expect: allow
    rule: operate
