id: gts.x.core.events.topic.v1~xyz.app._.parcels.v1
name: parcels
partitionKeyPath: /payload/data/parcel_id
