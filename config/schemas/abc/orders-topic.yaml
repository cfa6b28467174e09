id: gts.x.core.events.topic.v1~abc.app._.orders.v1
name: orders
partitionKeyPath: /payload/data/order_id
