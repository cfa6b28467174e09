principals:
  shop: { roles: [order-producer] }
  billing: { roles: [order-consumer] }
roles:
  order-producer:
    - { id: shop-emits-orders, allow: [emit], match: "gts.shop.sales.orders.*" }
  order-consumer:
    - { id: billing-reads-orders, allow: [subscribe], match: "gts.shop.sales.orders.placed.v1~" }
