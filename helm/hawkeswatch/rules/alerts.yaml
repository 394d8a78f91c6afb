# A Prometheus rule file. It selects any job with "hawkeswatch" in its name; the chart narrows that to its own.
groups:
  - name: hawkeswatch
    rules:
      - alert: HawkeswatchChangeDetected
        # The range bridges the gap while a network moves between workers, so that it does not page twice.
        # Nor does it while the workers page an Alertmanager themselves.
        expr: |
          max by (job, network, detector) (max_over_time(hawkeswatch_firing{job=~".*hawkeswatch.*"}[3m])) == 1
          unless on (job) min by (job) (max by (job, destination) (
            max_over_time(hawkeswatch_paging_failing_seconds{destination=~"alertmanager.*"}[5m])
          )) < 300
        labels:
          severity: critical
        annotations:
          summary: Network {{ $labels.network }} has changed
          description: Detector {{ $labels.detector }} crossed its threshold. The alarm record says when and where.
          runbook_url: docs/runbook.md#changedetected

      - alert: HawkeswatchChangesBeyondCap
        expr: |
          hawkeswatch_networks_firing{job=~".*hawkeswatch.*"}
            > hawkeswatch_networks - hawkeswatch_networks_omitted
          unless on (job) min by (job) (max by (job, destination) (
            max_over_time(hawkeswatch_paging_failing_seconds{destination=~"alertmanager.*"}[5m])
          )) < 300
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} networks have changed on {{ $labels.instance }}"
          description: More are firing than metrics.max_networks lets Prometheus see. The alarms topic names them all.
          runbook_url: docs/runbook.md#changesbeyondcap

      - alert: HawkeswatchPagingFailing
        expr: max by (job, destination) (hawkeswatch_paging_failing_seconds{job=~".*hawkeswatch.*"}) >= 300
        labels:
          severity: critical
        annotations:
          summary: Pages are not reaching {{ $labels.destination }}
          description: They wait, and are tried again. The log of the worker that pages gives the cause.
          runbook_url: docs/runbook.md#pagingfailing

      - alert: HawkeswatchSourceSilent
        # The second part speaks when the cap leaves no silent network a series of its own.
        expr: |
          max by (job, network) (hawkeswatch_silent{job=~".*hawkeswatch.*"}) == 1
            or on (job) sum by (job) (hawkeswatch_networks_silent{job=~".*hawkeswatch.*"}) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ with $labels.network }}Network {{ . }}{{ else }}A network{{ end }} has stopped sending'
          description: It has been quiet for longer than is normal, or than worker.idle_timeout. Check its producer.
          runbook_url: docs/runbook.md#sourcesilent

      - alert: HawkeswatchSourcesCutOff
        expr: sum by (job) (hawkeswatch_networks_cut_off{job=~".*hawkeswatch.*"}) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value }} networks have stopped together"
          description: They raise no alarm of their own. Check the producer, or whatever else they share.
          runbook_url: docs/runbook.md#sourcescutoff

      - alert: HawkeswatchClockOff
        # The second part speaks when the cap leaves no such network a series of its own.
        expr: |
          max by (job, network, sender) (hawkeswatch_clock_offset_seconds{job=~".*hawkeswatch.*"})
            or on (job) sum by (job) (hawkeswatch_networks_skewed{job=~".*hawkeswatch.*"}) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ if $labels.network }}The clock of {{ $labels.sender }} in {{ $labels.network }} is off by
            {{ printf "%+.0f" $value }} s{{ else }}A sender's clock is off{{ end }}
          description: Its times are being corrected by an estimate. Set that producer's clock or time zone.
          runbook_url: docs/runbook.md#clockoff

      - alert: HawkeswatchNoEvents
        expr: |
          sum by (job) (increase(hawkeswatch_events_total{job=~".*hawkeswatch.*"}[15m])) == 0
            unless on (job) hawkeswatch_recovering == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: No network of {{ $labels.job }} is taking events
          description: Check the producers, pack if it is used, the topic prefix and the dead letters.
          runbook_url: docs/runbook.md#noevents

      - alert: HawkeswatchLagGrowing
        # A record holds one event or thousands, so the backlog is judged by how long it would take to read.
        expr: |
          sum by (job, instance) (hawkeswatch_consumer_lag_records{job=~".*hawkeswatch.*"})
            > 60 * sum by (job, instance) (rate(hawkeswatch_records_total[5m]))
          and sum by (job, instance) (deriv(hawkeswatch_consumer_lag_records[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} is falling behind
          description: Its backlog is over a minute's work and growing, so alarms are late. Add workers or pack events.
          runbook_url: docs/runbook.md#laggrowing

      - alert: HawkeswatchPartitionStalled
        # The greatest offset has not risen, and nobody has seen the partition empty. Every worker reports every
        # partition, and none remembers how long it has waited, so neither a stuck owner nor a restart hides a stall.
        expr: |
          max by (job, topic, partition) (max_over_time(hawkeswatch_partition_offset{job=~".*hawkeswatch.*"}[3m]))
            <= max by (job, topic, partition) (max_over_time(hawkeswatch_partition_offset[3m] offset 3m))
          unless on (job, topic, partition) min_over_time(hawkeswatch_partition_waiting_records[3m]) == 0
        labels:
          severity: critical
        annotations:
          summary: Partition {{ $labels.partition }} of {{ $labels.topic }} is not being read
          description: >-
            Its networks are not being watched. If hawkeswatch_partition_held_records is above 0, a producer has left a
            transaction open. Otherwise check the brokers, and the logs of the workers and of pack.
          runbook_url: docs/runbook.md#partitionstalled

      - alert: HawkeswatchDeadLetters
        # The second part counts those of a new worker, which may come before its first scrape.
        expr: |
          sum by (job, reason) (
            increase(hawkeswatch_dead_letters_total{job=~".*hawkeswatch.*"}[10m]) > 0
            or hawkeswatch_dead_letters_total{job=~".*hawkeswatch.*"} > 0
              and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: warning
        annotations:
          summary: Records are being refused as {{ $labels.reason }}
          description: The dead-letter topic holds each one with its cause. After a fix, run hawkeswatch resend.
          runbook_url: docs/runbook.md#deadletters

      - alert: HawkeswatchWorkerDown
        expr: up{job=~".*hawkeswatch.*"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} is down
          description: It does not answer scrapes. Other workers, if there are any, take over its partitions.
          runbook_url: docs/runbook.md#workerdown

      - alert: HawkeswatchNoWorkers
        # Being up is not enough: a worker that cannot reach Kafka answers scrapes between its crashes.
        expr: |
          max by (job) (up{job=~".*hawkeswatch.*"}) unless on (job) hawkeswatch_recovering == 0
            or absent(up{job=~".*hawkeswatch.*"})
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: No hawkeswatch worker is ready
          description: No network is being watched. Check the workers' logs and the brokers. Events wait in Kafka.
          runbook_url: docs/runbook.md#noworkers

      - alert: HawkeswatchWorkerRestarting
        expr: changes(process_start_time_seconds{job=~".*hawkeswatch.*"}[30m]) > 3
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} keeps restarting
          description: Its log names the error. If there is none, look for a memory limit that is too low.
          runbook_url: docs/runbook.md#workerrestarting

      - alert: HawkeswatchStuckInRecovery
        expr: hawkeswatch_recovering{job=~".*hawkeswatch.*"} == 1
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: Worker {{ $labels.instance }} has been recovering for 15 minutes
          description: Its networks are not being watched. Check its log, the brokers, and compaction of the state topic.
          runbook_url: docs/runbook.md#stuckinrecovery
