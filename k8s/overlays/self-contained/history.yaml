apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: history}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
