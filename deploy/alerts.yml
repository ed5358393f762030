# Prometheus alert rules. docs/operations.md says what each means, and what to do.
groups:
  - name: nilometer
    rules:
      - alert: NilometerDown
        expr: up{job="nilometer"} == 0 or absent(up{job="nilometer"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The Nilometer daemon does not answer"
      - alert: NilometerNotReady
        expr: nilometer_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The daemon's {{ $labels.part }} does not work"
      - alert: NilometerChildRestarting
        expr: increase(nilometer_child_restarts_total[1h]) > 3
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The daemon's child {{ $labels.child }} keeps ending"
      - alert: NilometerConfigurationRefused
        expr: nilometer_configuration_refused == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The configuration is invalid, and an older one is in use"
      - alert: NilometerProductFailed
        expr: nilometer_product_failed == 1
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "The product {{ $labels.product }} fails"
      - alert: NilometerIssueOverdue
        expr: nilometer_product_overdue_seconds > 2 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "An issue of {{ $labels.product }} is {{ $value | humanizeDuration }} late"
      - alert: NilometerSourceStale
        expr: nilometer_source_stale == 1
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "The source {{ $labels.source }} is stale"
      - alert: NilometerCoverageUnexpected
        expr: nilometer_live_coverage_unexpected == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "The intervals of {{ $labels.product }} hold too few or too many observations"
      - alert: NilometerNotificationsUnsent
        expr: nilometer_notifications_unsent > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Notifications cannot be sent"
