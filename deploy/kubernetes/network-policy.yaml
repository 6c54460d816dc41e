# Whoever reaches a Dask scheduler or worker can run code beside the data.
# These rules take effect only if the cluster's network plugin enforces NetworkPolicy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dpstats-closed
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dpstats }
  policyTypes: [Ingress]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dpstats-dask
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dpstats }
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [scheduler, worker] }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: dpstats }
            matchExpressions:
              - { key: app.kubernetes.io/component, operator: In, values: [driver, scheduler, worker] }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dpstats-ledger
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: ledger }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: dpstats, app.kubernetes.io/component: driver }
      ports:
        - { port: 5432 }
