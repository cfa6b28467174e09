- $id: gts.shop.sales.orders.placed.v1.0~
  type: object
  required: [type, order_id, cents]
  properties:
    type: { type: string }
    order_id: { type: string }
    cents: { type: integer, minimum: 1 }

- $id: gts.shop.sales.orders.placed.v1.1~
  type: object
  required: [type, order_id, cents]
  properties:
    type: { type: string }
    order_id: { type: string }
    cents: { type: integer, minimum: 1 }
    channel: { type: string, default: web }
