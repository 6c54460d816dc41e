# Alerts on the file that `[notify] metrics` names. List this file under rule_files in prometheus.yml.
groups:
  - name: dpstats
    rules:
      - alert: DPStatsAlarm
        expr: dpstats_last_run_alarm == 1 or dpstats_open_incidents > 0
        labels: { severity: critical }
        annotations:
          summary: "Check {{ $labels.check }} of {{ $labels.job_name }} rejected, or has an open incident."
      - alert: DPStatsRunStopped
        expr: dpstats_last_run_status{status!="finished"} == 1
        for: 2h  # The schedules retry failures and late data first.
        labels: { severity: warning }
        annotations:
          summary: "The last run of {{ $labels.job_name }} ended as {{ $labels.status }}."
      - alert: DPStatsUntested
        expr: dpstats_last_run_untested == 1 unless dpstats_last_run_learning == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "Check {{ $labels.check }} of {{ $labels.job_name }} tested nothing in the last run."
      - alert: DPStatsRunOverdue
        expr: time() - dpstats_last_run_timestamp_seconds > 26 * 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job_name }} has not run for more than a day."
      - alert: DPStatsMetricsAbsent
        expr: absent(dpstats_last_run_timestamp_seconds)
        for: 26h
        labels: { severity: warning }
        annotations:
          summary: "No job's metrics are there. Check that it runs, and that the exporter can read its file."
      - alert: DPStatsBudgetLow
        expr: dpstats_budget_low == 1
        labels: { severity: warning }
        annotations:
          summary: "The budget of {{ $labels.dataset }} in {{ $labels.job_name }} is low."
