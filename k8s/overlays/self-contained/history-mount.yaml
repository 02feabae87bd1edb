# The gateway and accounting share the history's volume, so all their pods run on one node.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      labels: {stowatt/history: mounted}
    spec:
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {stowatt/history: mounted}
      containers:
        - name: stowatt
          volumeMounts:
            - {name: history, mountPath: /var/lib/stowatt/history}
      volumes:
        - name: history
          persistentVolumeClaim: {claimName: history}
