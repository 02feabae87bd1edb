# The overlay existing-servers, with a Redis that Sentinel watches. Put in your own addresses, and
# STOWATT_REDIS_SENTINEL_PASSWORD in the Secret.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stowatt
resources:
  - ../existing-servers
patches:
  - target: {kind: NetworkPolicy, name: to-servers}
    patch: |
      - {op: add, path: /spec/egress/0/ports/-, value: {port: 26379}}
configMapGenerator:
  - name: stowatt
    behavior: merge
    literals:
      - STOWATT_REDIS=rediss://mymaster/0
      - STOWATT_REDIS_SENTINELS=sentinel-1.example.com:26379,sentinel-2.example.com:26379,sentinel-3.example.com:26379
