# Data, scratch and reports. The driver and every worker mount it at /audit.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dpstats
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 50Gi }
