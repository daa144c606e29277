apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nigh
spec:
  serviceName: nigh
  # Each standalone server has data of its own, so more would not agree.
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: nigh
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nigh
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: nigh
          image: nigh
          args:
            - serve
            - --api-key-file=/run/secrets/nigh/keys
            - --metrics-listen=0.0.0.0:9464
            - --log-format=json
          ports:
            - name: grpc
              containerPort: 50051
            - name: metrics
              containerPort: 9464
          # Allows half an hour to load the data.
          startupProbe:
            grpc:
              port: 50051
            periodSeconds: 2
            failureThreshold: 900
          readinessProbe:
            grpc:
              port: 50051
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            grpc:
              port: 50051
            timeoutSeconds: 5
            failureThreshold: 6
          # The limit is the default of --max-memory, which the server stays under.
          resources:
            requests:
              cpu: "1"
              memory: 2Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/nigh
            - name: keys
              mountPath: /run/secrets/nigh
              readOnly: true
      volumes:
        - name: keys
          secret:
            secretName: nigh-keys
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
