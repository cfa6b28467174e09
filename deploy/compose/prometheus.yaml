global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [../monitoring/alerts.yaml]
scrape_configs:
  - job_name: gts-gateway
    static_configs:
      - targets: ["gateway:9464"]
        labels: { namespace: compose }
