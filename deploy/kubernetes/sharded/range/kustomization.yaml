# The StatefulSet and the disruption budget of one range. A layout makes a copy for each of its ranges,
# and adds that range's label to every selector in it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../replicated

patches:
  - path: replicas.yaml
  # All ranges share these, so the overlay above has the only copy.
  - target:
      kind: Service|Secret|ConfigMap
    patch: |-
      $patch: delete
      kind: Any
      metadata:
        name: any
  - target:
      name: nats
    patch: |-
      $patch: delete
      kind: Any
      metadata:
        name: any
