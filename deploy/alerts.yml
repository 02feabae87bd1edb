# Prometheus rules. They expect every Stowatt process to be scraped under the job "stowatt".
groups:
  - name: stowatt
    rules:
      - alert: StowattProcessDown
        expr: up{job="stowatt"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Its last log line says why it ended.

      - alert: StowattServiceMissing
        expr: |
          absent(stowatt_records_total{service="prices"})
          or absent(stowatt_records_total{service="metering"})
          or absent(stowatt_records_total{service="planner"})
          or absent(stowatt_records_total{service="dispatch"})
          or absent(stowatt_records_total{service="accounting"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.service }} worker is running."
          description: Its records wait in Kafka, and nothing reports its lag.

      - alert: StowattNotReady
        expr: stowatt_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not doing its work."
          description: Its /readyz names the cause.

      - alert: StowattRedisReadOnly
        expr: sum(increase(stowatt_redis_refusals_total{cause="read_only"}[1m])) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Redis answers as a read-only replica, so no stop can be given.
          description: Point the address in STOWATT_REDIS at the primary. The processes reconnect by themselves.

      - alert: StowattRedisFull
        expr: sum(increase(stowatt_redis_refusals_total{cause="out_of_memory"}[2m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Redis is at its memory limit and refuses writes, so no stop can be given.
          description: Raise maxmemory. Records wait in Kafka meanwhile.

      - alert: StowattRedisNearlyFull
        expr: max(stowatt_redis_memory_ratio) > 0.85
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis uses {{ $value | humanizePercentage }} of its memory limit."
          description: Raise maxmemory before it refuses writes.

      - alert: StowattFallingBehind
        expr: |
          sum by (service) (stowatt_consumer_lag_records)
          > 300 * sum by (service) (rate(stowatt_records_total[5m])) + 100
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} has over five minutes of records waiting."
          description: Add workers, up to the number of partitions.

      - alert: StowattDeadLetters
        expr: sum by (service) (increase(stowatt_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} could not handle some records."
          description: "`stowatt dead-letters` lists them with their reasons, and replays them."

      - alert: StowattPlansAreOld
        expr: histogram_quantile(0.95, sum by (le) (rate(stowatt_plan_age_seconds_bucket[30m]))) > 21600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of schedules are more than six hours old.
          description: Look for absent meter readings or prices, and for a strategy that fails.

      - alert: StowattSolvesAreSlow
        expr: histogram_quantile(0.95, sum by (le) (rate(stowatt_solve_seconds_bucket[15m]))) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of plans take more than a second.
          description: Look for a slow strategy plugin, or a planner that is short of CPU.

      - alert: StowattPoorTracking
        expr: histogram_quantile(0.9, sum by (le) (rate(stowatt_tracking_error_ratio_bucket[10m]))) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A tenth of control steps miss their setpoint by over 10% of rated power.
          description: The tenants' own alerts name the sites.

      - alert: StowattDevicesOffline
        expr: sum(stowatt_devices_offline) / sum(stowatt_devices) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of devices do not answer."
          description: Check the network between dispatch and the sites.

      - alert: StowattApiErrors
        expr: |
          sum(rate(stowatt_http_request_seconds_count{status="5xx"}[5m]))
          / sum(rate(stowatt_http_request_seconds_count[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of API requests fail."
          description: A 503 means that Kafka or Redis is away. A 500 is logged with its cause.
