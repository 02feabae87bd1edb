# Stowatt with one Kafka node and one Redis of its own: for a trial, as neither has a second copy.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stowatt
resources:
  - ../../base
  - kafka.yaml
  - redis.yaml
  - history.yaml
  - network.yaml
patches:
  - path: history-mount.yaml
    target: {kind: Deployment, name: gateway|accounting}
configMapGenerator:
  - name: stowatt
    behavior: merge
    literals:
      - STOWATT_KAFKA=kafka:9092
      - STOWATT_REDIS=redis://redis:6379/0
      - STOWATT_HISTORY=/var/lib/stowatt/history
