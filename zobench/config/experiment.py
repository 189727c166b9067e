"""The settings of one experiment: its sweep, if it has one, under the axes of the command line."""

from dataclasses import dataclass

from zobench.config import grid
from zobench.config.axes import Axis, axis, cells, intervals_of, keys_of
from zobench.config.builder import SettingBuilder
from zobench.config.command_keys import seed_list, several_values_error
from zobench.config.key_checks import KeyChecks
from zobench.config.names import TUNING_KEYS, is_command_key, root_of
from zobench.config.overrides import key_of, plain_value
from zobench.config.reference_matching import describe, protocol_changes, with_figures
from zobench.config.request import Request
from zobench.config.setting import Setting
from zobench.config.sweep import Block, Sweep, TuningSpec, blocks_for, parse_sweep
from zobench.config.tuning import TuningGroup, with_tuned_step_size
from zobench.config.unused_keys import check_sweep, untuned_key_notes
from zobench.config.yaml_files import Config, has_key, value_at, with_values
from zobench.core import limits
from zobench.core.words import format_count
from zobench.errors import InputError


@dataclass(frozen=True)
class Experiment:
    """What one sweep, or the command line alone, asks to run: fixed settings, and groups of candidates to tune.

    A command has one experiment, unless it sweeps a group that can bring in a sweep, as `+experiment=a,b` does.
    """

    entries: list[Setting | TuningGroup]
    never_tuned: set[Setting]  # those of the blocks that say `tune: false`
    sweep: Sweep
    raw_sweep: Config
    notes: list[str]

    def final_entries(self, needs_step_sizes: bool) -> list[Setting | TuningGroup]:
        """Return the settings and tuning groups to run, adding tuning of unset step sizes if `needs_step_sizes`.

        It raises `InputError` if `sweep.tune` has nothing to tune.

        A sweep that has its own tuning or its own report is left as it is.
        """
        tuning, entries = self.sweep.tuning, self.entries
        if needs_step_sizes and not (tuning.has_grid or tuning.samples or self.sweep.report):
            entries = [
                entry
                if isinstance(entry, TuningGroup) or entry in self.never_tuned
                else with_tuned_step_size(entry, tuning.metric, tuning.trials)
                for entry in entries
            ]
        has_tune_section = tuning != TuningSpec()
        tunes_anything = tuning.has_grid or any(isinstance(each, TuningGroup) for each in entries)
        if has_tune_section and not tunes_anything:
            raise InputError(
                "sweep.tune has nothing to tune. Give a key a range, as in 'estimator.mu=interval(0.1,1)', or add a "
                "`grid:` with a line like `estimator.mu: [0.1, 1]` under `tune:` in a sweep."
            )
        return entries


def make_experiment(request: Request, builder: SettingBuilder, given: list[Axis]) -> Experiment:
    """Check every key, expand the sweep and the command line's axes, `given`, and return the `Experiment`."""
    _check_axes(given)
    raw_sweep = _sweep_section(builder)
    sweep = parse_sweep(raw_sweep)
    if sweep.seeds is not None and "seeds" not in builder.common:
        builder = builder.with_common({"seeds": sweep.seeds})
    axes = [each for each in given if not is_command_key(each.keys[0])]
    branches = [
        branch
        for block in sweep.blocks
        for branch in grid.branches(
            builder, block.axes, sweep.tuning if block.tune else None, _axes_for(block, sweep, axes, builder)
        )
    ]

    notes = _check_keys(request, builder, branches, sweep, given)
    if raw_sweep:
        notes += [*check_sweep(builder, sweep, raw_sweep, axes), *untuned_key_notes(builder, sweep, axes)]

    composition, config = builder.compose(next(cells(branches[0].axes, branches[0].cell)))
    seeds = seed_list(composition.resolve(config, "seeds", config["seeds"]))
    check_run_count(grid.count_runs(branches, len(seeds), sweep.tuning))
    changes = protocol_changes(builder, sweep, axes) if sweep.reference or sweep.report == "paper" else []
    report = "" if changes and sweep.report == "paper" else sweep.report
    expanded = [
        (branch, entry) for branch in branches for entry in grid.expand(builder, branch, sweep.tuning, report)
    ]
    entries = [entry for _, entry in expanded]
    if sweep.reference and changes:
        notes.append(
            f"the report will not show the published figures, as {changes[0]} changes the sweep's protocol."
        )
        # Nor must the folder's config.yaml bring them back.
        raw_sweep = {key: value for key, value in raw_sweep.items() if key != "reference"}
    elif sweep.reference:
        entries, unmatched = with_figures(entries, sweep.reference)
        if unmatched and not axes:  # the command line may have chosen a part of the sweep
            notes.append(
                f"sweep.reference has {format_count(len(unmatched), 'figure')} that no run is for, such as that of "
                f"{describe(unmatched[0])}. Check the method's name and the row's keys."
            )
    never_tuned = {
        entry
        for entry, (branch, _) in zip(entries, expanded, strict=True)
        if isinstance(entry, Setting) and not branch.may_tune
    }
    return Experiment(entries, never_tuned, sweep, raw_sweep, notes)


def _check_keys(
    request: Request, builder: SettingBuilder, branches: list[grid.Branch], sweep: Sweep, given: list[Axis]
) -> list[str]:
    """Refuse any unknown key of the command or its configs, and return notes on the keys that change nothing."""
    keys = [*keys_of(given), *builder.common]
    typed_now = {key_of(word) for word in request.arguments}  # the others are a saved command's
    key_checks = KeyChecks(builder, branches, request.is_one_run)
    key_checks.check_overrides(
        [key for key in keys if key in typed_now or root_of(key) in typed_now], keys, sweep
    )
    return list(key_checks.check_files({key: each.values for each in given for key in each.keys}))


def check_run_count(runs: int) -> None:
    """Refuse more runs than one command may have."""
    if runs > limits.RUNS:
        raise InputError(f"this is {runs:,} runs, and the limit is {limits.RUNS:,} a command. Split it up.")


def _check_axes(given: list[Axis]) -> None:
    """Refuse several values for a command-wide key such as `out`, and an interval for a key that cannot be tuned."""
    for each in given:
        if is_command_key(each.keys[0]) and len(each.values) > 1:
            raise several_values_error(each.keys[0])
    for key in intervals_of(given):
        if root_of(key) not in ("estimator", "optimizer"):
            raise InputError(
                f"{key} is an interval, but only a method's keys can be tuned. Use range() or a,b,c."
            )


def _sweep_section(builder: SettingBuilder) -> Config:
    """Return the config's `sweep`. Its grids keep their interpolations, which each cell resolves for itself."""
    composition = builder.outline({}).composition
    config = composition.config
    if not isinstance(config.get("sweep") or {}, dict):
        raise InputError(
            f"sweep{composition.origin('sweep')} must be a section of keys, but is {config['sweep']!r}. To choose a "
            "sweep, write sweep=NAME on the command line, or `- override /sweep: NAME` under `defaults:`."
        )
    for key in TUNING_KEYS:
        if has_key(config, key):
            config = with_values(config, {key: composition.resolve(config, key, value_at(config, key))})
    return config.get("sweep") or {}


def _axes_for(block: Block, sweep: Sweep, given: list[Axis], builder: SettingBuilder) -> list[Axis]:
    """Return the command line's axes, `given`, keeping only the estimators that run in this block of the sweep."""

    def belongs(estimator: object) -> bool:
        """True if this estimator from the command line is to run in `block`."""
        return block in blocks_for(plain_value(estimator), sweep.blocks, keys_of(given), builder.takes)

    if len(sweep.blocks) == 1:
        return given
    return [
        axis("estimator", [name for (name,) in each.values if belongs(name)])
        if each.keys == ("estimator",)
        else each
        for each in given
    ]
