# The workers. pod.yaml fills in the rest, and scaling.yaml sets the replicas that are left out.
apiVersion: apps/v1
kind: Deployment
metadata: {name: prices}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/component: prices}
  template:
    metadata:
      labels: {app.kubernetes.io/component: prices}
    spec:
      containers:
        - name: stowatt
          args: [serve, prices]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: metering}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: metering}
  template:
    metadata:
      labels: {app.kubernetes.io/component: metering}
    spec:
      containers:
        - name: stowatt
          args: [serve, metering]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: planner}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: planner}
  template:
    metadata:
      labels: {app.kubernetes.io/component: planner}
    spec:
      containers:
        - name: stowatt
          args: [serve, planner]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dispatch}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: dispatch}
  template:
    metadata:
      labels: {app.kubernetes.io/component: dispatch}
    spec:
      containers:
        - name: stowatt
          args: [serve, dispatch]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: accounting}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: accounting}
  template:
    metadata:
      labels: {app.kubernetes.io/component: accounting}
    spec:
      containers:
        - name: stowatt
          args: [serve, accounting]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: notifier}
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/component: notifier}
  template:
    metadata:
      labels: {app.kubernetes.io/component: notifier}
    spec:
      containers:
        - name: stowatt
          args: [serve, notifier]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
