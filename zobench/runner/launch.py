"""One command from start to end: open the folder, run the plan, and say how to go on if it stops early."""

import contextlib
import shlex

from zobench.config.plan import Plan
from zobench.config.setting import Setting
from zobench.engine import engine_digest
from zobench.errors import ZobenchError
from zobench.problems.pricing import Pricing
from zobench.runner.campaign import Campaign
from zobench.runner.summary import summary
from zobench.runner.workers import Workers
from zobench.store.folder import Folder
from zobench.store.rows import Row


def _products(settings: list[Setting]) -> list[Row]:
    return [
        {"case_id": case_id, "product": name, "list_price": repr(float(price))}
        for case_id, problem in {setting.case_id: setting.problem for setting in settings}.items()
        if isinstance(problem, Pricing) and problem.names
        for name, price in zip(problem.names, problem.prices, strict=True)
    ]


def launch(plan: Plan, command: list[str]) -> str:
    """Returns the summary."""
    settings = plan.untuned + [contest.candidates[0] for contest in plan.contests]
    checksums = {name: value for setting in settings for name, value in setting.problem.checksums.items()}
    checksums |= {
        f"estimator {s.method.name}": s.parts[1].checksums for s in settings if s.parts[1].checksums
    }
    is_open = False
    try:
        with contextlib.closing(Workers(plan.n_jobs, plan.parallel)) as workers, Folder(plan.out) as folder:
            folder.describe(command, plan.config, checksums, engine_digest())
            is_open = True
            campaign = Campaign(plan, folder, workers)
            folder.expect_inputs({s.case_id: s.columns["inputs_id"] for s in settings})
            folder.list_products(_products(settings))
            campaign.carry_out()
    except (KeyboardInterrupt, ZobenchError) as stop:
        if is_open:
            stop.add_note(
                f"Finished runs are kept in {plan.out}. To resume, run again:\n  {shlex.join(command)}"
            )
        raise
    text = f"{summary(campaign)}\nResults: {plan.out}"
    if campaign.errors:
        print(text)
        waiting = (
            f", and {campaign.postponed:,} final runs wait for their tuning" if campaign.postponed else ""
        )
        raise ZobenchError(f"{campaign.errors:,} of the runs failed{waiting}. The same command retries them.")
    return text
