# promtool test rules alerts_test.yaml
rule_files:
  - alerts.yaml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="nigh",instance="well"}', values: 1x20 }
      - { series: 'up{job="nigh",instance="ill"}', values: 0x20 }
      - { series: 'nigh_store_failed{instance="well"}', values: 0x20 }
      - { series: 'nigh_store_failed{instance="ill"}', values: 1x20 }
      - { series: 'nigh_disk_bytes{instance="well"}', values: 3e9x20 }
      - { series: 'nigh_disk_bytes{instance="ill"}', values: 3e9x20 }
      - { series: 'nigh_disk_free_bytes{instance="well"}', values: 9e9x20 }
      - { series: 'nigh_disk_free_bytes{instance="ill"}', values: 2e9x20 }
      - { series: 'nigh_calls_total{instance="well",status="NOT_FOUND"}', values: 0+100x20 }
      - { series: 'nigh_calls_total{instance="ill",status="OK"}', values: 0+100x20 }
      - { series: 'nigh_calls_total{instance="ill",status="UNAVAILABLE"}', values: 0+5x20 }
      - { series: 'nigh_call_seconds_bucket{instance="ill",method="Knn",le="0.5"}', values: 0+90x20 }
      - { series: 'nigh_call_seconds_bucket{instance="ill",method="Knn",le="+Inf"}', values: 0+100x20 }
      - { series: 'nigh_events_dropped_total{instance="well",collection="c"}', values: 7x20 }
      - { series: 'nigh_events_dropped_total{instance="ill",collection="c"}', values: 0x10 7x9 }
      - { series: 'nigh_replication_available{instance="well"}', values: 1x20 }
      - { series: 'nigh_replication_available{instance="ill"}', values: 0x20 }
      - { series: 'nigh_replication_lag_seconds{instance="well"}', values: 1x20 }
      - { series: 'nigh_replication_lag_seconds{instance="ill"}', values: 60x20 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="NighDown",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighStoreFailed",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighDiskLow",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighCallsFailing",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighEventsDropped",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighQueriesSlow",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighReplicaCannotWrite",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighReplicaLagging",instance="ill"}', value: 1 }

  # Each job is a group of its own.
  - interval: 1m
    input_series:
      - { series: 'nigh_range{job="well",instance="a",range="1/2"}', values: 1x20 }
      - { series: 'nigh_cluster_missing_ranges{job="well",instance="a"}', values: 0x20 }
      - { series: 'nigh_cluster_ranges_without_spare{job="well",instance="a"}', values: 0x20 }
      - { series: 'nigh_cluster_unreachable_nodes{job="well",instance="a"}', values: 0x20 }
      - { series: 'nigh_cluster_unreachable_nodes{job="ill",instance="d"}', values: 0x17 1x2 }
      - { series: 'nigh_range{job="one-replica",instance="b",range="1/1"}', values: 1x20 }
      - { series: 'nigh_cluster_missing_ranges{job="one-replica",instance="b"}', values: 0x20 }
      - { series: 'nigh_cluster_ranges_without_spare{job="one-replica",instance="b"}', values: 1x20 }
      - { series: 'nigh_range{job="restarting",instance="c",range="1/2"}', values: 1x20 }
      - { series: 'nigh_cluster_ranges_without_spare{job="restarting",instance="c"}', values: 0x10 1x9 }
      - { series: 'nigh_range{job="ill",instance="d",range="1/3"}', values: 1x20 }
      - { series: 'nigh_range{job="ill",instance="e",range="2/3"}', values: 1x20 }
      - { series: 'nigh_cluster_missing_ranges{job="ill",instance="d"}', values: 0x17 1x2 }
      - { series: 'nigh_cluster_missing_ranges{job="ill",instance="e"}', values: 0x17 1x2 }
      - { series: 'nigh_cluster_ranges_without_spare{job="ill",instance="d"}', values: 2x20 }
      - { series: 'nigh_cluster_ranges_without_spare{job="ill",instance="e"}', values: 2x20 }
    promql_expr_test:
      - expr: count by (alertname, job, severity) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="NighRangeMissing",job="ill",severity="critical"}', value: 1 }
          - { labels: '{alertname="NighNodeUnreachable",job="ill",severity="warning"}', value: 1 }
          - { labels: '{alertname="NighRangeWithoutSpare",job="ill",severity="warning"}', value: 1 }

  # Parts neither hide the failures that clients see, nor count as such.
  - interval: 1m
    input_series:
      - { series: 'nigh_calls_total{instance="well",method="Knn",status="OK"}', values: 0+100x20 }
      - { series: 'nigh_calls_total{instance="well",method="part",status="UNAVAILABLE"}', values: 0+50x20 }
      - { series: 'nigh_calls_total{instance="ill",method="Knn",status="OK"}', values: 0+100x20 }
      - { series: 'nigh_calls_total{instance="ill",method="Knn",status="UNAVAILABLE"}', values: 0+2x20 }
      - { series: 'nigh_calls_total{instance="ill",method="part",status="OK"}', values: 0+300x20 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="NighCallsFailing",instance="ill"}', value: 1 }
