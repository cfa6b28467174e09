# Nothing is allowed by default.
roles:
  any-event:
    - { id: any-event, allow: [emit, subscribe], match: "gts.*", cross_vendor: true }
  order-producer:
    - { id: emit-orders, allow: [emit], match: "gts.abc.shop.orders.*" }
  order-consumer:
    - { id: receive-orders, allow: [subscribe, read], match: "gts.abc.shop.orders.*" }
  no-personal-data:
    - { id: mask-personal-data, match: "gts.abc.*", mask: [{ tag: pii, with: redact }] }
  operator:
    - { id: operate, allow: [admin], match: "gts.*" }
