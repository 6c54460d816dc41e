"""Audit yesterday's data every night. DPSTATS_JOB names the job file, and DPSTATS the command."""

import os
from datetime import UTC, datetime, timedelta

from airflow.sdk import DAG
from dpstats_operator import DPStatsRunOperator

with DAG(
    dag_id="dpstats_nightly_audit",
    schedule="0 2 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,  # Every night caught up on would spend budget.
    max_active_runs=1,
    tags=["privacy"],
) as dag:
    DPStatsRunOperator(
        task_id="audit",
        job=os.environ.get("DPSTATS_JOB", "/var/lib/dpstats/job.toml"),
        executable=os.environ.get("DPSTATS", "/opt/dpstats/bin/dpstats"),
        retries=3,
        retry_delay=timedelta(minutes=30),
        execution_timeout=timedelta(hours=4),
    )
