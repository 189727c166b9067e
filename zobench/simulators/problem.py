"""The keys of a user's problem. simulator.py calls the user's code, and instances.py keeps track of the calls."""

import contextlib
import copy
import hashlib
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal, Self

from zobench.core.arrays import Array, default_names, vector
from zobench.core.keys import Dimension, Positive, omit_if_default
from zobench.core.problem import REGRET, BaseProblem, Metric
from zobench.errors import InputError, UserCodeError
from zobench.provenance.engine import normalized_ast
from zobench.provenance.sources import Code, locate
from zobench.simulators.instances import SimulatorInstances, build_seeded
from zobench.simulators.program import Program
from zobench.simulators.simulator import Simulator, check_form


@dataclass(frozen=True, eq=False, kw_only=True)
class CostlyProblem(BaseProblem):
    """A user's problem whose samples cost something and may fail: a simulator or a deployment."""

    lockstep = False

    dimension: Dimension | None = None
    names: Any = omit_if_default(None)
    maximize: bool = omit_if_default(False)
    on_failure: Literal["raise", "skip", "avoid"] = omit_if_default("raise")
    folders: Sequence[Path] = (Path(),)  # no key: where the files that the keys name may be

    @cached_property
    def start(self) -> Array:
        """x₀, as `problem.x0` gives it. One number stands for every coordinate."""
        if self.x0 is None:
            raise InputError("this problem needs a starting point: set 'problem.x0=[1,2,3]'.")
        named = len(self.names) if isinstance(self.names, list) and not isinstance(self.x0, list) else None
        return vector("problem.x0", self.x0, self.dimension or named)

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """The coordinates' names: those of `problem.names`, or else x1, x2, …."""
        if self.names is None:
            return default_names(self.d)
        names = tuple(name.strip() for name in as_strings(self.names))
        if len({name.casefold() for name in names if name}) != len(names) or len(names) != self.d:
            raise InputError(
                f"problem.names must give each of the {self.d} coordinates a name of its own, but is {self.names}."
            )
        return names


@dataclass(frozen=True, eq=False, kw_only=True)
class Custom(CostlyProblem):
    """`problem=custom`: a user's Python function or class, or any program.

    Its fields are the problem's keys, which conf/problem/custom.yaml explains.
    """

    is_users_simulator = True

    function: str | None = None  # from Python, the function, class or object itself
    command: str | None = omit_if_default(None)
    timeout: Positive | None = omit_if_default(None)
    files: Any = omit_if_default(None)  # [] is not the same: it gives each call an empty folder
    vectorized: bool = False
    args: Any = field(default_factory=dict)  # from Python, also a tuple
    depends_on: Any = ()
    verify: bool = omit_if_default(True)

    @cached_property
    def _target(self) -> Any:
        """The simulator that the config names: a `Program`, a `Code` reference to a user's file, or a Python object."""
        if (self.function is None) == (self.command is None):
            raise InputError(
                "this problem needs one simulator: set problem.function=file.py:name, "
                "or 'problem.command=./sim {x1} {x2}'."
            )
        if self.command is not None:
            files = None if self.files is None else as_strings(self.files)
            whole = self.space.whole if self.space else False
            return Program(self.command, self.coordinates, self.args, self.timeout, files, whole)
        if self.files is not None:
            raise InputError("problem.files is for problem.command. For a function, use problem.depends_on.")
        if self.timeout is not None:
            raise InputError("problem.timeout is for problem.command: only a program can be stopped safely.")
        is_named = isinstance(self.function, str)
        return locate("problem.function", self.function, self.folders) if is_named else self.function

    @property
    def program(self) -> Program | None:
        """The program that `problem.command` runs, or None for a Python simulator."""
        return self._target if isinstance(self._target, Program) else None

    @property
    def code(self) -> Code | None:
        """The Python code that `problem.function` names, or None for a program or an object."""
        return self._target if isinstance(self._target, Code) else None

    @property
    def named_files(self) -> Sequence[str]:
        """The texts in the program's command and files that may be input paths; none for a Python simulator."""
        return self.program.named_files if self.program else ()

    @property
    def dependencies(self) -> Sequence[str]:
        """The files that `problem.depends_on` lists."""
        return as_strings(self.depends_on)

    @property
    def is_parallel_safe(self) -> bool:
        """True if `problem.files` is set, which gives each call its own folder, so that calls can run at once."""
        return self.files is not None

    @property
    def may_have_state(self) -> bool:
        """True for a class or an object, which may remember its earlier calls."""
        return not (self.program or inspect.isroutine(self.load()) or isinstance(self.load(), partial))

    def load(self) -> Any:
        """Return the user's function, class, object or program, and import it if a key names it."""
        return self._target() if isinstance(self._target, Code) else self._target

    def simulator(self, seed: int = 0) -> Simulator:
        """Build the simulator of one run. It gets its own copy of a config's arguments, which it may change."""
        args = copy.deepcopy(self.args) if isinstance(self.args, dict) else self.args
        return Simulator(self.load(), {} if self.command else args, self.vectorized, seed)

    def resolve_keys(self) -> dict[str, Any]:
        """Check the problem's config keys and the simulator's signature, and return `{"verify": True}`, which stands in
        a run's id whatever `verify` is.
        """
        if not isinstance(self.args, dict | tuple):
            raise InputError(
                f"problem.args must hold names and values, as in problem.args.rate=2, not {self.args!r}."
            )
        _ = self._target, self.space, self.coordinates, self.checksums  # each of them checks its keys
        if self.command and self.vectorized:
            raise InputError("a program gets one point a call. Leave out problem.vectorized.")
        check_form(self.load(), {} if self.command else self.args)
        return {"verify": True}  # it changes no result, so runs with and without it have one id

    @property
    def offer_hints(self) -> dict[str, str]:
        """Advice on how to make the simulator offer `loss`, `loss_gradient` or `location_family`, by name."""
        form = "Write the simulator as a Python class with draw(x, rng)"
        return {
            "loss": f"{form} and loss(x, xi)",
            "loss_gradient": f"{form}, loss(x, xi) and loss_gradient(x, xi)",
            "location_family": f"{form}, loss(x, xi) and location_family = True",
        }

    @property
    def offers(self) -> tuple[str, ...]:
        """Which of `loss`, `loss_gradient` and `location_family` methods can use; none without a `draw`."""
        target = self.load()
        if not hasattr(target, "draw"):
            return ()
        return ("loss", *(name for name in ("loss_gradient", "location_family") if getattr(target, name, 0)))

    @cached_property
    def _has_regret(self) -> bool | None:
        """Whether F can be computed at the simulator's stated optimum, as regret needs, or None if it states no
        optimum.

        Only an instance can tell, as it may work its optimum out.
        """
        if hasattr(self.load(), "objective") or hasattr(self.load(), "optimum"):
            with contextlib.suppress(UserCodeError):  # its runs will report it
                simulator = build_seeded(self.simulator, 0)
                if simulator.declares("optimum"):
                    return simulator.least_objective(self.d) is not None
        return None

    @property
    def described_metrics(self) -> tuple[Metric, ...]:
        """The metrics that need a description: regret, ‖∇F‖², and those of which higher is better.

        The others are only known by calling `metrics`, and lower is better for them.
        """
        names = as_strings(getattr(self.load(), "higher_is_better", ()))
        known = [REGRET] if self._has_regret else []
        if hasattr(self.load(), "objective_gradient"):
            known.append(Metric("grad_norm_sq", shown=False))
        return (*known, *(Metric(name, higher_is_better=True) for name in names))

    def metric(self, name: str) -> Metric | None:
        """Return the description of the metric `name`, or None if this simulator's runs will not have it."""
        if name in ("obj", "obj_sampled"):
            return super().metric(name)
        return (super().metric(name) or Metric(name)) if name in self.metric_names else None

    @cached_property
    def metric_names(self) -> list[str]:
        """The names of all the problem's metrics, for which the user's `metrics` is called once at x₀."""
        has_own = (
            hasattr(self.load(), "draw") or inspect.isclass(self.load()) or hasattr(self.load(), "metrics")
        )
        known = [each.name for each in self.described_metrics if not each.higher_is_better]
        return ["obj", "obj_sampled", *known, *(self.simulator().metrics(self.start) if has_own else ())]

    @property
    def source(self) -> str:
        """The simulator's name for labels: the program's file name, or `problem.function` without folders."""
        return self.program.name if self.program else Path(str(self.function)).name

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings that the stated optimum gives no regret, or that a template has unknown placeholders."""
        if self._has_regret is False:
            return (
                f"{self.source} gets no regret. For that, its optimum must be the best x, {self.d} finite numbers, "
                "and its objective(x) must give F.",
            )
        return self.program.notes if self.program else ()

    @property
    def versions(self) -> dict[str, str]:
        """Short checksums of the simulator's code, by the name of the file or module."""
        if self.program:
            return {name: self.checksums[name][:12] for name in self.program.code}
        return self._target.versions

    @cached_property
    def checksums(self) -> dict[str, str]:
        """The checksum of the simulator's code and of each file that it depends on, by name."""
        function = {str(self.function): self._target.checksum} if isinstance(self._target, Code) else {}
        files = dict(self.program.code) if self.program else {}
        if self.program and self.program.call_folder:
            files |= {file.as_posix(): file for file in self.program.call_folder.files}
        files |= {name: Path(name) for name in as_strings(self.depends_on)}
        return function | {name: _checksum(file) for name, file in files.items()}

    @classmethod
    def instances(cls, problems: Sequence[Self], seeds: Sequence[int]) -> SimulatorInstances:
        """Return the `SimulatorInstances` through which one run samples the simulator of the single problem given."""
        (problem,) = problems
        return SimulatorInstances(partial(problem.simulator, seeds[0]), seeds[0], problem.maximize)


def as_strings(value: Any) -> list[str]:
    """Return a config value, which may be None, one entry or several, as a list of strings."""
    if value is None:
        return []
    return [str(entry) for entry in (value if isinstance(value, list | tuple | set) else [value])]


def _checksum(path: Path) -> str:
    """Return a file's SHA-256. That of a Python file leaves out its comments and layout."""
    if not path.is_file():
        raise InputError(f"problem.depends_on names {path}, which is no file. Check the path.")
    if path.suffix == ".py":
        return hashlib.sha256(normalized_ast(path.read_text("utf-8", "replace")).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
