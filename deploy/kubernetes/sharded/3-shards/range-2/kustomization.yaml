# Written by add-layout.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../range

nameSuffix: -2-of-3

labels:
  - includeSelectors: true
    pairs:
      nigh/range: 2-of-3

patches:
  - target:
      kind: StatefulSet
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: NIGH_SHARD, value: 2/3 }
