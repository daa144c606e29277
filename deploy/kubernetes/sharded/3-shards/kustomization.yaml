# Written by add-layout.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - range-1
  - range-2
  - range-3

labels:
  - includeSelectors: true
    pairs:
      nigh/shards: "3"
