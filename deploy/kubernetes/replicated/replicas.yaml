apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nigh
spec:
  replicas: 3
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: nigh
      containers:
        - name: nigh
          env:
            - name: NIGH_NATS
              value: nats://nats-0.nats:4222,nats://nats-1.nats:4222,nats://nats-2.nats:4222
            # Clients look up the replicas again only when they reconnect.
            - name: NIGH_MAX_CONNECTION_AGE
              value: 2m
            - name: NIGH_NATS_USER
              value: nigh
            - name: NIGH_NATS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: nats
                  key: NATS_PASSWORD
