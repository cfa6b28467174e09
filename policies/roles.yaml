# Nothing is allowed by default. `${principal.vendor}` lets one role serve every vendor.
roles:
  producer:
    - id: emit-own-events
      allow: [emit]
      match: "gts.x.core.events.type.v1~x.core.audit.event.v1~${principal.vendor}.*"
      where:
        payload.region: "${principal.region}"
      rate: 5000/s
    - id: emit-to-own-topics
      allow: [emit]
      match: "gts.x.core.events.topic.v1~${principal.vendor}.*"
    - id: no-test-money
      deny: [emit]
      match: 'gts.x.core.events.type.v1~[payload.data.currency="XTS"]'
    - id: register-own-types
      allow: [read, write]
      match: "gts.x.core.events.type.v1~x.core.audit.event.v1~${principal.vendor}.*"

  consumer:
    - id: receive-own-events
      allow: [subscribe, read]
      match: "gts.x.core.events.type.v1~x.core.audit.event.v1~${principal.vendor}.*"

  # A mask grants nothing. It hides the fields that schemas tag `pii` from whoever has this role.
  support:
    - id: no-personal-data
      match: "gts.x.core.events.type.v1~*"
      mask: [{ tag: pii, with: redact }]

  operator:
    - id: operate
      allow: [admin]
      match: "gts.*"
