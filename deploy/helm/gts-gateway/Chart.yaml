apiVersion: v2
name: gts-gateway
description: A standalone gateway that authorizes, validates, casts and routes GTS events
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [gts, events, nats, kafka, schema-registry]
