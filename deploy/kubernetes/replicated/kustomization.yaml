# Three replicas on three NATS nodes. It needs `nats.env` beside it: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../base
  - nats.yaml
  - disruption.yaml

patches:
  - path: replicas.yaml

configMapGenerator:
  - name: nats
    files: [nats.conf]

secretGenerator:
  - name: nats
    envs: [nats.env]
