groups:
  - name: nigh
    rules:
      - alert: NighDown
        expr: up{job="nigh"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The server does not answer scrapes.

      - alert: NighStoreFailed
        expr: nigh_store_failed == 1
        labels: { severity: critical }
        annotations:
          summary: Writes are refused after an I/O error. Check the disk, then restart.

      - alert: NighDiskLow
        expr: nigh_disk_free_bytes < nigh_disk_bytes or nigh_disk_free_bytes < 1e9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The disk has little room for new data or a compaction.

      - alert: NighEventsDropped
        expr: increase(nigh_events_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Events were dropped before their time, for --max-event-size or a full disk. A reader that was behind has a gap.

      # The parts that shards ask of each other would outnumber the calls of clients, and one that fails
      # is asked of another node.
      - alert: NighCallsFailing
        expr: >-
          sum by (instance) (rate(nigh_calls_total{method!="part",status=~"INTERNAL|UNKNOWN|UNAVAILABLE|RESOURCE_EXHAUSTED"}[5m]))
          > 0.01 * sum by (instance) (rate(nigh_calls_total{method!="part"}[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of calls fail on the server's side, or meet a limit.

      - alert: NighQueriesSlow
        expr: histogram_quantile(0.99, rate(nigh_call_seconds_bucket{method="Knn"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The p99 of Knn is over 100 ms.

  - name: nigh-replication
    rules:
      - alert: NighReplicaCannotWrite
        expr: nigh_replication_available == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The replica has lost NATS or its stream, or NATS is full. Its log says why.

      - alert: NighReplicaLagging
        expr: nigh_replication_lag_seconds > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The replica is over 10 s behind the stream.

  # Every node tells of the whole group, so these leave out the instance, and fire once.
  - name: nigh-shards
    rules:
      - alert: NighRangeMissing
        expr: max without (instance) (nigh_cluster_missing_ranges) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No serving node has some range, so reads fail and the stream cannot be trimmed. `nigh cluster` says which.

      - alert: NighNodeUnreachable
        expr: max without (instance) (nigh_cluster_unreachable_nodes) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Some node cannot be called at the address that it announces. `nigh cluster` says which.

      # A group that has no shards may have one replica on purpose.
      - alert: NighRangeWithoutSpare
        expr: >-
          max without (instance) (nigh_cluster_ranges_without_spare and ignoring (range) nigh_range{range!="1/1"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Some range would be missing if one more node failed. `nigh cluster` says which.
