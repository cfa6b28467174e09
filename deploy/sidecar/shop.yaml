apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: shop }
  template:
    metadata:
      labels: { app.kubernetes.io/name: shop }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The application's time to stop, and then up to 25 seconds for the gateway's drain.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: gts-gateway
          # This makes it a native sidecar: started before the application, and stopped after it.
          restartPolicy: Always
          image: gts-gateway:0.1.0
          args: [run, -c, /etc/gts-gateway/gateways/shop.yaml]
          env:
            - { name: NATS_URL, value: "nats://nats:4222" }
          ports:
            - { name: admin, containerPort: 9464 }
          # No readiness probe: a broker's outage would take the application out of its Service.
          startupProbe:
            httpGet: { path: /livez, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /livez, port: admin }
          resources:
            requests: { cpu: 20m, memory: 32Mi }
            limits: { memory: 192Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: gateways, mountPath: /etc/gts-gateway/gateways, readOnly: true }
            - { name: policies, mountPath: /etc/gts-gateway/policies, readOnly: true }
            - { name: schemas, mountPath: /etc/gts-gateway/schemas, readOnly: true }
      containers:
        - name: shop
          image: python:3.13-alpine
          command: [python, /application/application.py, emit, "8080"]
          resources:
            requests: { cpu: 10m, memory: 32Mi }
            limits: { memory: 64Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: application, mountPath: /application, readOnly: true }
      volumes:
        - { name: gateways, configMap: { name: orders-gateways } }
        - { name: policies, configMap: { name: orders-policies } }
        - { name: schemas, configMap: { name: orders-schemas } }
        - { name: application, configMap: { name: orders-application } }
