apiVersion: 1
providers:
  - name: indexcalc
    type: file
    folder: indexcalc
    options:
      path: /etc/grafana/dashboards
