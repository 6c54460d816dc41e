# A Dask cluster and a PostgreSQL ledger on one host. See docs/reference/engines.md.
# No port is published: whoever reaches a Dask scheduler can run code on its workers.
name: dpstats

x-dpstats: &dpstats
  image: dpstats:0.3.0
  pull_policy: never
  user: ${DPSTATS_USER:-10001:10001}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

services:
  scheduler:
    <<: *dpstats
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    networks: [cluster]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8786), 2)"]
      interval: 10s

  worker:
    <<: *dpstats
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    deploy:
      replicas: ${DPSTATS_WORKERS:-2}
    volumes:
      - ${DPSTATS_FOLDER:-.}:/audit:ro
      - scratch:/scratch
    networks: [cluster]
    restart: unless-stopped
    depends_on:
      scheduler: { condition: service_healthy }

  ledger:
    image: postgres:17
    environment:
      POSTGRES_USER: dpstats
      POSTGRES_PASSWORD: ${PGPASSWORD:?set PGPASSWORD to the password of the ledger}
    volumes:
      - ledger:/var/lib/postgresql/data
    networks: [ledger]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=dpstats]
      interval: 5s

  # Started by `docker compose run --rm audit`, never by `up`: a run spends budget.
  audit:
    <<: *dpstats
    profiles: [audit]
    command: [dpstats, run, /audit/job.toml, --date=yesterday]
    environment:
      DPSTATS_LEDGER: postgresql://dpstats@ledger/dpstats
      DPSTATS_SCHEDULER: tcp://scheduler:8786
      DPSTATS_SCRATCH: /scratch
      DPSTATS_WEBHOOK: ${DPSTATS_WEBHOOK:-}
      PGPASSWORD: ${PGPASSWORD:?set PGPASSWORD to the password of the ledger}
    volumes:
      - ${DPSTATS_FOLDER:-.}:/audit
      - scratch:/scratch
    networks: [cluster, ledger, outside]
    depends_on:
      ledger: { condition: service_healthy }
      worker: { condition: service_started }

networks:
  cluster: { internal: true }
  ledger: { internal: true }
  outside: {}

volumes:
  ledger: {}  # The record of what has been spent. `docker compose down --volumes` would delete it.
  scratch: {}
