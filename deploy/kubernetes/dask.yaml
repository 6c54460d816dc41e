# A Dask cluster of plain Deployments, which needs no operator. network-policy.yaml guards its ports.
apiVersion: v1
kind: Service
metadata:
  name: dpstats-scheduler
spec:
  type: ClusterIP
  selector: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: scheduler }
  ports:
    - { name: dask, port: 8786 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dpstats-scheduler
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: scheduler }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: scheduler }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: scheduler
          image: dpstats:0.3.0
          command: [dask, scheduler, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
          readinessProbe:
            tcpSocket: { port: 8786 }
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dpstats-worker
spec:
  replicas: 4
  selector:
    matchLabels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: worker }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: dpstats:0.3.0
          command:
            - dask
            - worker
            - tcp://dpstats-scheduler:8786
            - --nthreads=1
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: audit, mountPath: /audit }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: audit
          persistentVolumeClaim: { claimName: dpstats }
        - { name: tmp, emptyDir: {} }
