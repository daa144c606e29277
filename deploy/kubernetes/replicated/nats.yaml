apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  clusterIP: None
  # The nodes have to find each other before any is ready.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: nats
  ports:
    - name: client
      port: 4222
    - name: cluster
      port: 6222
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  serviceName: nats
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: nats
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nats
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Two on one machine would make its loss that of the quorum.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: nats
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: nats
          image: nats:2.15-alpine
          command: [nats-server, --config, /etc/nats/nats.conf]
          env:
            - name: NATS_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: nats
                  key: NATS_PASSWORD
            - name: NATS_ROUTE_0
              value: nats://nigh:$(NATS_PASSWORD)@nats-0.nats:6222
            - name: NATS_ROUTE_1
              value: nats://nigh:$(NATS_PASSWORD)@nats-1.nats:6222
            - name: NATS_ROUTE_2
              value: nats://nigh:$(NATS_PASSWORD)@nats-2.nats:6222
          # Ready means that its streams are current, so an update takes one node at a time.
          readinessProbe:
            httpGet:
              path: /healthz
              port: 8222
          resources:
            requests:
              cpu: 500m
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/nats
            - name: config
              mountPath: /etc/nats
      volumes:
        - name: config
          configMap:
            name: nats
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
