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
          - { labels: '{alertname="NighQueriesSlow",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighReplicaCannotWrite",instance="ill"}', value: 1 }
          - { labels: '{alertname="NighReplicaLagging",instance="ill"}', value: 1 }
