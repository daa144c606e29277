rule_files:
  - alerts.yaml

scrape_configs:
  # On Kubernetes, use dns_sd_configs with the name of the headless service, type A and port 9464.
  - job_name: nigh
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9464"]
