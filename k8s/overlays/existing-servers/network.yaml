apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-servers}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: stowatt}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 198.51.100.0/24} # Every broker, and Redis.
      ports: [{port: 9093}, {port: 6379}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-history}
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [gateway, accounting]}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 203.0.113.0/24} # The S3 endpoint.
      ports: [{port: 443}]
