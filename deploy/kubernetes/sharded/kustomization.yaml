# Shards on three NATS nodes. It needs `../base/keys` and `../replicated/nats.env`: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../replicated
  # The layout. To reshard, make another with ./add-layout, and list both for a while.
  - 3-shards

# NATS, the secrets and the Service stay. The replicas that hold every id go, with their budget.
patches:
  - target:
      kind: StatefulSet|PodDisruptionBudget
      labelSelector: "!nigh/range"
      name: nigh
    patch: |-
      $patch: delete
      kind: Any
      metadata:
        name: any
