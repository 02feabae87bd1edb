# Stowatt on a Kafka and a Redis that you already run, with TLS and logins.
# The addresses here and in network.yaml are examples: put in your own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stowatt
resources:
  - ../../base
  - network.yaml
patches:
  - path: authority.yaml
    target: {kind: Deployment}
configMapGenerator:
  - name: stowatt
    behavior: merge
    literals:
      - STOWATT_KAFKA=kafka.example.com:9093
      - STOWATT_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      - STOWATT_KAFKA_CA_FILE=/etc/stowatt/authority/ca.crt
      - STOWATT_REPLICAS=3
      - STOWATT_REDIS=rediss://redis.example.com:6379/0
      - STOWATT_REDIS_CA_FILE=/etc/stowatt/authority/ca.crt
      - STOWATT_HISTORY=s3://example-bucket/history
      - STOWATT_HISTORY_S3_ENDPOINT=https://s3.example.com
      - STOWATT_HISTORY_S3_REGION=eu-central-1
