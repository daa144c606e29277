apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nigh
spec:
  replicas: 2
  template:
    spec:
      # Both on one machine would make its loss that of the range.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: nigh
