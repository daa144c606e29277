# Headless, so that gRPC clients can balance over the pods that are ready.
apiVersion: v1
kind: Service
metadata:
  name: nigh
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: nigh
  ports:
    - name: grpc
      port: 50051
      appProtocol: kubernetes.io/h2c
    - name: metrics
      port: 9464
