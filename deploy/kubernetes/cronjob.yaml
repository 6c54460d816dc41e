apiVersion: batch/v1
kind: CronJob
metadata:
  name: dpstats-nightly
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # The two deadlines end every retry before midnight, so that "yesterday" stays the same date.
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 43200
      # A retry replays what the ledger holds, and draws no new noise.
      backoffLimit: 6
      podFailurePolicy:
        rules:
          # Bad input, an exhausted budget, or a rejection: a retry would end the same way. Retries come within
          # minutes, so the run itself waits for late data (5).
          - action: FailJob
            onExitCodes: { operator: In, values: [2, 3, 4, 5] }
      template:
        metadata:
          labels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: driver }
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: dpstats
              image: dpstats:0.3.0
              command: [dpstats, run, /audit/job.toml, --date=yesterday, --wait-for-data=90]
              envFrom:
                - configMapRef: { name: dpstats }
                - secretRef: { name: dpstats }
              resources:
                requests: { cpu: 500m, memory: 2Gi }
                limits: { memory: 4Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: audit, mountPath: /audit }
                - { name: job, mountPath: /audit/job.toml, subPath: job.toml, readOnly: true }
                - { name: tmp, mountPath: /tmp }
          volumes:
            - name: audit
              persistentVolumeClaim: { claimName: dpstats }
            - name: job
              configMap: { name: dpstats-job }
            - { name: tmp, emptyDir: {} }
