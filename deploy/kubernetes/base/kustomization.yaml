# It needs the file `keys` beside it: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - service.yaml
  - statefulset.yaml

secretGenerator:
  - name: nigh-keys
    files: [keys]

images:
  - name: nigh
    newName: registry.example.com/nigh
    newTag: 0.1.0
