# Example Prometheus rules for OUTPUT/metrics.prom. See docs/monitoring.md.
groups:
  - name: pvstream
    rules:
      # The file outlives the service, so this also fires when the service is down.
      - alert: PvstreamForecastOverdue
        expr: time() > pvstream_next_due_timestamp_seconds
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: The next forecast is overdue. Run `pvstream status`.

      - alert: PvstreamUpdateOverdue
        expr: time() > pvstream_next_update_due_timestamp_seconds
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The next update is overdue. Run `pvstream status`.

      - alert: PvstreamFarAhead
        expr: pvstream_next_due_timestamp_seconds - time() > 31 * 86400
        labels:
          severity: critical
        annotations:
          summary: No forecast is due for over a month. A clock or the weather's stamps were wrong.

      - alert: PvstreamMetricsMissing
        expr: absent(pvstream_updated_timestamp_seconds)
        for: 30m
        labels:
          severity: critical
        annotations:
          summary: Prometheus does not see pvstream's metrics file.

      # pvstream has already weighed days of evidence, so this needs no `for`.
      - alert: PvstreamAlarm
        expr: pvstream_alarm_size
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.kind }} at {{ or $labels.site "the fleet" }}:
            {{ $value }} {{ $labels.unit }}. `pvstream status` says what to do.

      - alert: PvstreamFallback
        expr: pvstream_fallback_sites > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The newest forecast has no weather at {{ $value }} of the sites.

      - alert: PvstreamSourceSilent
        expr: >-
          pvstream_source_last_day_timestamp_seconds
          < ignoring(source) group_left max without (source) (pvstream_source_last_day_timestamp_seconds)
          - 1.5 * 86400
        labels:
          severity: info
        annotations:
          summary: The source {{ $labels.source }} is two days or more behind the others.

      - alert: PvstreamNotice
        expr: pvstream_notices > 0
        for: 1h
        labels:
          severity: info
        annotations:
          summary: A file was rejected, a source is failing or the service got over a fault.
