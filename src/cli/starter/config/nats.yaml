# A proxy in front of a NATS cluster. Clients connect to `listen`, and change nothing else.

admin:
  listen: "${GTS_ADMIN:-127.0.0.1:9464}"
  # Whoever reaches this address acts as `operator`. Remove this before listening beyond loopback.
  principal: operator

registry:
  dirs: [schemas]

policies: [../policies]

# Every message passes untouched, and the console shows what would be refused. Then set `enforce`.
mode: shadow

proxies:
  nats:
    type: nats
    listen: "${GTS_PROXY:-127.0.0.1:14222}"
    url: "${GTS_NATS:-nats://127.0.0.1:4222}"
    # If the servers need a login:
    # upstream: { auth: { credentials: gateway.creds } }
    # Clients need no login, and all are this principal. Remove the line, and each logs in with a user
    # and a password, as one of ../policies/principals.yaml. To keep the servers' own logins, put `login: broker`.
    principal: anyone
    topics:
      # A message there that names no type is taken for an order.
      - { match: "orders.>", types: "gts.abc.shop.*", default_type: "gts.abc.shop.orders.placed.v1~" }
      # Every other subject is governed too, unless it is exempt, as these stores and services are.
      - { match: "$KV.>", governed: false }
      - { match: "$O.>", governed: false }
      - { match: "$SRV.>", governed: false }
