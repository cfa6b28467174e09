# A client's user name is its principal, and its password a token: here `shop-example-token` and so on.
# Everybody knows those, so replace them: printf %s "$TOKEN" | sha256sum
# A client may use the groups that start with its name, as `billing.invoices`, and those in `groups`.
principals:
  # Every client, for as long as gateway.yaml says so. Remove it once clients log in.
  anyone:
    roles: [any-event]
    groups: [">"]
  shop:
    roles: [order-producer]
    tokens: ["sha256:cbf490ba80f67ae20f56bd825a3994d0953ed280c4caef7dc0779803a619980a"]
  billing:
    roles: [order-consumer]
    # It was built for v1.0, so newer orders are cast for it.
    accepts: ["gts.abc.shop.orders.placed.v1.0~"]
    tokens: ["sha256:e0462a38da76cf9d76265131d0574db09d038e611e9af445c145672c2e26f9ba"]
  analyst:
    roles: [order-consumer, no-personal-data]
    tokens: ["sha256:5a0ca14198c0ef4afd50e76172f89103529be4c4a9104cbc34c238ecb9a3b376"]
  operator:
    roles: [operator]
