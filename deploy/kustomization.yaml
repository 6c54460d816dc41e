# kubectl apply -k deploy. Create the Secret first: see docs/reference/engines.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/storage.yaml
  - kubernetes/ledger.yaml
  - kubernetes/dask.yaml
  - kubernetes/cronjob.yaml
  - kubernetes/network-policy.yaml
images:
  - name: dpstats
    newName: dpstats  # The name under which you pushed the image.
    newTag: 0.3.0
configMapGenerator:
  - name: dpstats-job
    files: [job.toml]
  # Read by the CronJob, and by the pods of `dpstats submit --via kubernetes`.
  - name: dpstats
    options: { disableNameSuffixHash: true }
    literals:
      - DPSTATS_LEDGER=postgresql://dpstats@dpstats-ledger/dpstats
      - DPSTATS_SCHEDULER=tcp://dpstats-scheduler:8786
      - DPSTATS_SCRATCH=/audit/scratch
