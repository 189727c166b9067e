"""`zobench plan`, which prints the plans of the paper's theorems."""

import argparse
from collections.abc import Sequence

from zobench.core import limits
from zobench.errors import InputError, unknown
from zobench.theory.bounds import ESTIMATORS
from zobench.theory.plans import THEOREMS, Plan, plan

_INPUTS = {
    "d": "the dimension",
    "epsilon": "the target: E‖∇F‖² ≤ ε²",
    "sigma": "a bound on the standard deviation of f",
    "M": "the Lipschitz constant of ∇F",
    "gap": "a bound on F(x₀) − min F",
    "H": "the Lipschitz constant of the Hessian of F, if it has one",
}
_NOTE = """These are worst cases over every problem with these constants; real ones need far fewer samples.
The constants hidden in Θ: η = 1/4M. The estimator's error gets {share} of ε², the split that needs the fewest
samples, and m or N is the least that keeps to it. μ is the theorem's for co, and otherwise minimises the
error bound. T is the least for which the descent lemma fits the rest of ε².
Add your problem's overrides to each command."""


def _describe(planned: Plan, d: int, epsilon: float, has_hessian: bool) -> str:
    """Return the text that `zobench plan` prints for one estimator: its parameters, cost, bounds and run command."""
    theorem = THEOREMS[planned.estimator, has_hessian]
    heading = f"{planned.order} samples, with {theorem.choices}, T = Θ(1/ε²)"
    if not theorem.covers(epsilon):
        heading = (
            f"its theorem needs ε ≤ 1/{theorem.one_over_epsilon}, and does not apply. "
            "This plan rests on the error bound and the descent lemma alone."
        )
    terms = " + ".join(f"{name} {value:.3g}" for name, value in planned.error._asdict().items() if value)
    counts = f"N = {planned.N:,}, m = {planned.m:,}" if planned.N else f"m = {planned.m:,}"
    lines = [
        f"{planned.estimator}: {heading}",
        f"  μ = {planned.mu:g}, {counts}, η = {planned.step_size:g}, T = {planned.T:,}",
        f"  samples: {planned.samples:,}",
        f"  E‖g − ∇F‖² ≤ {terms}, so E‖∇F‖² ≤ {planned.bound:.4g}",
        f"  zobench run {' '.join(planned.overrides)}",
    ]
    step = planned.samples // (planned.T + 1)
    if planned.samples > limits.BUDGET or step > limits.STEP_SAMPLES or step * d > limits.STEP_NUMBERS:
        lines.append("  This is past the limits of a run. Raise ε to try it.")
    return "\n".join(lines)


def main(arguments: Sequence[str]) -> int:
    """Run `zobench plan`: print the parameters that the theorems choose for each estimator, and return 0."""
    parser = argparse.ArgumentParser(
        prog="zobench plan",
        description="Parameters for which the paper's bounds guarantee E‖∇F‖² ≤ ε², for each estimator.",
        epilog="example: zobench plan --d 2 --epsilon 0.25 --sigma 0.1 --M 3 --H 2 --gap 2   (d=2 works too)",
    )
    for name, meaning in _INPUTS.items():
        parser.add_argument(f"--{name}", type=float, metavar="NUMBER", help=meaning)
    flags = [f"--{each}" if "=" in each and each[0] != "-" else each for each in arguments]
    parsed, stray = parser.parse_known_args(flags)
    if stray:
        raise unknown("input", stray[0].lstrip("-").partition("=")[0], _INPUTS)
    values = vars(parsed)
    if missing := [f"--{name} ({_INPUTS[name]})" for name in values if values[name] is None and name != "H"]:
        raise InputError(f"zobench plan also needs {', '.join(missing)}.")
    has_hessian = values["H"] is not None
    texts = [
        _describe(plan(estimator, **values), int(values["d"]), values["epsilon"], has_hessian)
        for estimator in ESTIMATORS
    ]
    print("\n\n".join([*texts, _NOTE.format(share="3/5" if has_hessian else "2/3")]))
    return 0
