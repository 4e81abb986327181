# For docker-compose.yml. To be told of alerts, add your Alertmanager under `alerting`.
global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: indexcalc
    static_configs:
      - targets: ["service:8000", "standby:8000"]
