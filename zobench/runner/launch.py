"""One command from start to end: open the folder, run the plan, and say how to go on if it stops early."""

import shlex
import sys
from typing import Any

from zobench.config.run_plan import RunPlan
from zobench.config.setting import Setting
from zobench.config.yaml_files import yaml_text
from zobench.errors import InputError, ZobenchError
from zobench.provenance.recording import CommandRecorder
from zobench.provenance.revisions import Revisions
from zobench.provenance.watching import Watch
from zobench.runner.runner import Runner
from zobench.runner.summary import summary
from zobench.runner.workers import Workers
from zobench.store import manifest
from zobench.store.cases import describe_case
from zobench.store.files import write_text
from zobench.store.folder import DEPLOYMENT, Folder
from zobench.store.rows import PRODUCT_COLUMNS


def record_command(
    folder: Folder, command: list[str], config: str, settings: list[Setting], **more: Any
) -> None:
    """Write the manifest, config.yaml and list of products for a command that is about to run, and print the problems'
    notes on their data.

    The report then needs nothing but the folder. `more` goes into the command's entry in the manifest.
    """
    problems = {setting.case_id: setting.problem for setting in settings}
    checksums = {name: value for problem in problems.values() for name, value in problem.checksums.items()}
    versions = {place: version for setting in settings for place, version in setting.versions.items()}
    cases = {key: describe_case(own) for key, own in problems.items()}
    record = {"command": command, **manifest.environment(), "data_checksums": versions | checksums}
    folder.manifest = manifest.with_record(folder.manifest, record, {each.roots for each in settings}, cases)
    folder.amend_record(more)
    write_text(folder.path / "config.yaml", config)
    folder.expect_inputs({setting.case_id: setting.inputs_id for setting in settings}, versions)
    products = [(case_id, *product) for case_id, own in problems.items() for product in own.list_prices]
    folder.list_products([dict(zip(PRODUCT_COLUMNS, map(str, each), strict=True)) for each in products])
    for note in dict.fromkeys(f"{own.source}: {note}" for own in problems.values() for note in own.notes):
        print(note, file=sys.stderr)
    with_regret = [each for each in problems.values() if each.lockstep and each.metric("regret")]
    if any(each.space and not each.space.is_box for each in with_regret):
        print(
            "Regret counts from the best point within the bounds, which may not be allowed.", file=sys.stderr
        )


def _all_settings(plan: RunPlan) -> list[Setting]:
    """Return every setting that the plan may run, with the candidates for tuning."""
    return plan.untuned + [setting for group in plan.tuning_groups for setting in group.candidates]


def launch(plan: RunPlan, command: list[str], watch: Watch, original_sys_path: list[str]) -> str:
    """Run the plan into its results folder and return the summary to print, or raise `ZobenchError` if any run failed.

    `watch` has seen the plan being made, and `original_sys_path` is `sys.path` before that.
    """
    if (plan.out / DEPLOYMENT).exists():
        raise InputError(f"{plan.out} belongs to `zobench ask`. Set another out.")
    is_open = False
    try:
        with (
            watch,
            Folder(plan.out) as folder,
            Workers(plan.n_jobs, plan.parallel, watch, plan.is_n_jobs_set) as workers,
        ):
            if folder.has_earlier_release:
                from zobench.compat.results import adopt

                adopt(folder, _all_settings(plan))
            revisions = Revisions(folder, watch, workers, plan.max_time)
            plan = revisions.apply_to(plan, _all_settings(plan))
            settings = _all_settings(plan)
            recorder = CommandRecorder(folder, revisions, command, settings, original_sys_path)
            record_command(folder, command, yaml_text(plan.config), settings, **recorder.record)
            is_open = True
            runner = Runner(plan, settings, folder, workers, recorder)
            with recorder.running():
                runner.run()
                recorder.has_errors = bool(runner.errors)
    except (KeyboardInterrupt, ZobenchError) as stop:
        if is_open:
            stop.add_note(
                f"What was paid for is kept in {plan.out}. To resume, run again:\n  {shlex.join(command)}"
            )
        raise
    text = f"{summary(runner)}\nResults: {plan.out}"
    if any(row.get("superseded") for row in folder.rows.values()):
        from zobench.provenance.past_commands import outdated_notes

        text = "\n".join([*outdated_notes(folder.manifest, list(folder.rows.values()), plan.out), text])
    if runner.errors:
        print(text)
        waiting = f", and {runner.postponed:,} final runs wait for their tuning" if runner.postponed else ""
        raise ZobenchError(f"{runner.errors:,} of the runs failed{waiting}. The same command retries them.")
    return text
