# A proxy in front of a Kafka cluster. Clients bootstrap from `listen`, and change nothing else.

admin:
  listen: "${GTS_ADMIN:-127.0.0.1:9464}"
  # Whoever reaches this address acts as `operator`. Remove this before listening beyond loopback.
  principal: operator

registry:
  dirs: [schemas]
  # For records that Confluent's serializers framed, name their registry:
  # confluent: { url: "http://127.0.0.1:8081" }

policies: [../policies]

# Every record passes untouched, and the console shows what would be refused. Then set `enforce`.
mode: shadow

proxies:
  kafka:
    type: kafka
    listen: "${GTS_PROXY:-127.0.0.1:19092}"
    brokers: "${GTS_BROKERS:-127.0.0.1:9092}"
    # Clients need no login, and all are this principal. Remove the line, and each logs in with SASL
    # PLAIN as one of ../policies/principals.yaml. To keep the brokers' own logins, put `login: broker`.
    principal: anyone
    topics:
      # A record there that names no type is taken for an order.
      - { match: orders, types: "gts.abc.shop.*", default_type: "gts.abc.shop.orders.placed.v1~" }
      # Every other topic is governed too, unless it is exempt:
      # - { match: "logs.>", governed: false }
