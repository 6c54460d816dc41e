"""`dpstats plan`: what a test, or a night of a job, will take, from shapes alone."""

from collections.abc import Sequence
from typing import Any

from dpstats.errors import OptionError
from dpstats_jobs._commands.flags.declaring import Arguments, show
from dpstats_jobs._commands.preflight.previews import PreviewCommand, preview_job, preview_test
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._inputs.messages import in_check


def _plan_test(arguments: Arguments) -> int:
    workload = preview_test(arguments)
    with open_engine(EngineSettings.from_flags(vars(arguments))) as engine:
        plan = workload.plan(engine)
    show(arguments, plan.to_dict(), plan)
    return _refuse(plan.refusals)


def _plan_job(arguments: Arguments) -> int:
    night = preview_job(arguments)
    # A single test need not wait for the ledger.
    from dpstats_jobs._budgets.payers import payers_of
    from dpstats_jobs._run.advice import watch_advice, without_baselines

    job, workloads = night.job, night.workloads() | without_baselines(night, or_yesterday=not arguments.date)
    checks, paragraphs, refusals = [], [f"{job.name}, {night.date}"], []
    with open_engine(job.engine_settings(vars(arguments))) as engine:
        for check in job.checks:
            details: dict[str, Any] = {}
            text = "The time and memory of this kind of check cannot be estimated."
            if check in night.missing:
                details = {"missing": night.missing[check]}
                text = f"{night.missing[check]} To plan on another date's data, pass --date."
            if check in workloads:
                doubled = check.asking.price is not None and check.is_doubled(payers_of(job))
                with in_check(check.name):
                    plan = (workloads[check].doubled() if doubled else workloads[check]).plan(engine)
                    details, text = details | plan.to_dict(), str(plan)
                refusals += [f"In check {check.name!r}: {refusal}" for refusal in plan.refusals]
            checks.append({"name": check.name, "test": check.test, "alpha": float(check.alpha)} | details)
            paragraphs.append(f"{check.name} (α = {float(check.alpha):.3g}): {text}")
    paragraphs += [f"Budget of {one.dataset}: {one.summary} {one.forecast}" for one in night.balances]
    advice = watch_advice(night)
    paragraphs += advice
    datasets = [balance.to_dict() for balance in night.balances]
    document = {
        "job": job.name,
        "date": str(night.date),
        "checks": checks,
        "datasets": datasets,
        "advice": advice,
    }
    show(arguments, document, "\n\n".join(paragraphs))
    return _refuse(refusals)


def _refuse(refusals: Sequence[str]) -> int:
    if refusals:
        raise OptionError(" ".join(refusals))
    return 0


plan_command = PreviewCommand(_plan_test, _plan_job)
