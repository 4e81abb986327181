groups:
  - name: indexcalc
    rules:
      - alert: CalculatorDown
        expr: up{job="indexcalc"} == 0
        for: 1m
