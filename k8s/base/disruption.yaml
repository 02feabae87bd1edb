# A drain takes one pod of a service at a time, and is not held up by pods that are not ready.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: prices}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: prices}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: metering}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: metering}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: planner}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: planner}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: dispatch}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: dispatch}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: accounting}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: accounting}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: notifier}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: notifier}
