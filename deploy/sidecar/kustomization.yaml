# Two applications, each with the gateway as a native sidecar: kubectl apply -k deploy/sidecar
# `shop` emits orders of v1.1 to localhost; `billing` receives them by webhook, cast to v1.0.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [shop.yaml, billing.yaml]
generatorOptions:
  # A changed file is then reloaded live, and rolls no pod.
  disableNameSuffixHash: true
configMapGenerator:
  - name: orders-gateways
    files: [gateways/shop.yaml, gateways/billing.yaml]
  - name: orders-policies
    files: [policies/orders.yaml]
  - name: orders-schemas
    files: [schemas/order.yaml]
  - name: orders-application
    files: [application.py]
