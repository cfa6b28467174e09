apiVersion: 1
providers:
  - name: gts-gateway
    type: file
    options: { path: /etc/dashboards }
