image:
  # Build deploy/Dockerfile and push it where the cluster can pull it.
  repository: gts-gateway
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []
fullnameOverride: ""
replicaCount: 2

# gateway.yaml. The chart sets `policies` and `registry.dirs`, and opens a Service port for each HTTP
# source and each port of a proxy. A change to `routes`, `mode` or `combine` reloads live; any other
# rolls the pods.
config:
  admin:
    listen: 0.0.0.0:9464
    # Metrics show every vendor's types and volumes, so they have a port that vendors do not reach.
    metrics_listen: 0.0.0.0:9465
  sources:
    # Set `web: null` for a gateway that reads only from brokers.
    web:
      type: http
      listen: 0.0.0.0:8080
  # A Kafka proxy needs a port for each broker's node id, or `advertise.names` with TLS. Without
  # `advertise.host` it advertises its Service's name. ci/proxy-values.yaml is an example,
  # and ci/nats-proxy-values.yaml is one for NATS.
  proxies: {}
  # With no sinks, the chart routes every event that a source accepts to standard output.
  sinks: {}
  routes: []

# Policy files by name, as YAML or as text. Nothing is allowed until a rule says so. Reloads live.
policies: {}
# Schema files by name, as YAML or as text. Reloads live.
schemas: {}

secrets:
  # Values for a Secret that the chart makes. Each is the file ../secrets/chart/KEY to gateway.yaml.
  values: {}
  # Names of existing Secrets. Each key is the file ../secrets/NAME/KEY to gateway.yaml.
  existing: []
# For ${VAR} in gateway.yaml.
env: []
envFrom: []

service:
  type: ClusterIP
  annotations: {}
# The Service of the proxies.
proxyService:
  type: ClusterIP
  annotations: {}

serviceAccount:
  create: true
  name: ""
  annotations: {}
  # Mounts the account's token and the cluster's CA, which a `jwt` issuer of the cluster needs.
  automountToken: false

resources:
  requests: { cpu: 100m, memory: 64Mi }
  limits: { memory: 256Mi }

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# Timings only: the chart sets each probe's path and port.
probes:
  startup: { periodSeconds: 2, failureThreshold: 60 }
  liveness: { periodSeconds: 10, timeoutSeconds: 3, failureThreshold: 3 }
  readiness: { periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 2 }
# Five seconds for the Service to stop sending, and up to 25 for the drain.
terminationGracePeriodSeconds: 35

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70
  # More autoscaling/v2 metrics, such as gts_gateway_source_lag through an adapter.
  extraMetrics: []

# These two need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
  # For an admin listener with TLS.
  tlsConfig: {}
prometheusRule:
  enabled: false
  labels: {}
  # Where this repository can be browsed; it is put before each alert's docs/runbook.md link.
  runbookBaseUrl: ""

# A ConfigMap with the dashboard, labelled for Grafana's sidecar.
dashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }

networkPolicy:
  enabled: false
  # Who may reach the HTTP sources, the proxies and the admin listener. An empty list allows no one.
  producers: [{ podSelector: {} }]
  clients: [{ podSelector: {} }]
  admins: [{ podSelector: {} }]
  # Who may reach the metrics: by default a Prometheus in any namespace.
  monitors: [{ namespaceSelector: {}, podSelector: { matchLabels: { app.kubernetes.io/name: prometheus } } }]
  # Egress rules for brokers and webhooks; DNS is added. An empty list leaves egress open.
  egress: []

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""
# The root file system is read-only: a file sink or an audit file needs a volume.
extraVolumes: []
extraVolumeMounts: []
