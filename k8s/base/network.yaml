# Nothing passes but what is listed here, and the way to Kafka and Redis that an overlay adds.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: only-dns}
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: metrics}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: stowatt}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {stowatt/metrics: allowed}
      ports: [{port: 8100}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: api}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: gateway}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {stowatt/api: allowed}
      ports: [{port: 8000}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: price-feeds}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: prices}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
      ports: [{port: 443}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: identity-provider}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: gateway}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 203.0.113.10/32} # An example. Put in that of STOWATT_OIDC_ISSUER.
      ports: [{port: 443}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: devices}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: dispatch}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 192.0.2.0/24} # As in STOWATT_ALLOWED_DEVICES.
      ports: [{port: 502}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: notifications}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: notifier}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 203.0.113.32/28} # An example. Put in those of STOWATT_ALLOWED_WEBHOOKS.
      ports: [{port: 443}]
    - to:
        - ipBlock: {cidr: 203.0.113.25/32} # And that of STOWATT_SMTP_HOST.
      ports: [{port: 587}]
