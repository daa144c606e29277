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
      containers:
        - name: nigh
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            # The address from which NATS sees a pod can be a sidecar's.
            - name: NIGH_ADVERTISE
              value: $(POD_IP):50051
