# The ledger outlives every pod: its claim is kept even if the StatefulSet is deleted.
# It is PostgreSQL because SQLite's locks cannot be trusted on a volume that several nodes share.
apiVersion: v1
kind: Service
metadata:
  name: dpstats-ledger
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: ledger }
  ports:
    - { name: postgresql, port: 5432 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dpstats-ledger
spec:
  serviceName: dpstats-ledger
  replicas: 1
  persistentVolumeClaimRetentionPolicy: { whenDeleted: Retain, whenScaled: Retain }
  selector:
    matchLabels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: ledger }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: ledger }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: postgresql
          image: postgres:17
          env:
            - { name: POSTGRES_USER, value: dpstats }
            - { name: PGDATA, value: /var/lib/postgresql/data/ledger }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: dpstats, key: PGPASSWORD }
          readinessProbe:
            exec:
              command: [pg_isready, --host=127.0.0.1, --username=dpstats]
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: ledger, mountPath: /var/lib/postgresql/data }
  volumeClaimTemplates:
    - metadata:
        name: ledger
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
