apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nigh
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: nigh
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: nats
