# The seven services. An overlay says where Kafka and Redis are; see docs/operator/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stowatt
resources:
  - deployments.yaml
  - gateway.yaml
  - scaling.yaml
  - disruption.yaml
  - network.yaml
patches:
  - path: pod.yaml
    target: {kind: Deployment}
  # A gateway takes stops while Kafka or Redis is away, so it must stay in its Service then.
  - target: {kind: Deployment, name: gateway}
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/readinessProbe/httpGet
        value: {path: /healthz, port: http}
configMapGenerator:
  - name: stowatt
    literals:
      - STOWATT_HOST=0.0.0.0
      - STOWATT_PORT=8000
      - STOWATT_OPERATIONS_HOST=0.0.0.0
      - STOWATT_OPERATIONS_PORT=8100
      - STOWATT_PARTITIONS=8
      # An address range for examples. Put your devices' here and in network.yaml.
      - STOWATT_ALLOWED_DEVICES=192.0.2.0/24:502
images:
  - {name: stowatt, newTag: 0.1.0}
