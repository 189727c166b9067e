"""Finding what the releases before 0.4 paid for in a results folder.

They made ids in other ways, which are kept here and must not change. Each is worked out from today's settings and code.
"""

import ast
import contextlib
import hashlib
import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from zobench.compat.arguments import former_settings, refuse_unmoved
from zobench.config.setting import Setting, digest
from zobench.core.evaluation import Evaluation, affordable_evaluation
from zobench.errors import InputError
from zobench.provenance.imports import modules_beside
from zobench.provenance.sources import Code
from zobench.simulators import Custom
from zobench.store.files import write_text, writing
from zobench.store.folder import Folder

# The releases in their order. Two are called 0.3.0: the commits a46453e and 8ff68d6.
V0_1, V0_2, FIRST_0_3, SECOND_0_3 = 1, 2, 3, 4
FIRST_SEEN = "first_seen.json"  # what the releases overlooked, as the first later command found it
# In code with these words, commit a46453e guessed at further modules. Its checksum cannot be worked out again.
_FINDS_MODULES = re.compile(r"sys\.path|addsitedir|importlib|__import__|runpy")


def adopt(folder: Folder, settings: list[Setting]) -> None:
    """Make older releases' runs of `settings` reusable: map their ids to today's in `folder`, rename their sample logs,
    and record the inputs that they never checked in first_seen.json, with a warning.

    Raise `InputError` if the user must first move a key into `args`, or confirm that code is unchanged.
    """
    first_seen = _read_first_seen(folder.path / FIRST_SEEN)
    earlier, former = set(first_seen), dict[str, str]()
    for release, setting in product(_releases(folder), settings):
        refuse_unmoved(folder, setting)
        unwatched = release.unwatched_inputs(setting)
        first_seen = unwatched | _confirmed_checksums(release, setting, folder, first_seen) | first_seen
        if unwatched.items() <= first_seen.items():
            for then in former_settings(setting):
                former |= release.id_translations(then, setting, first_seen)
    if assumed := sorted(set(first_seen) - earlier):
        write_text(folder.path / FIRST_SEEN, json.dumps(first_seen, indent=1) + "\n")
        print(
            f"The older zobench that wrote {folder.path} did not watch {', '.join(assumed)}. "
            "If you have edited any of them since its runs, set another out.",
            file=sys.stderr,
        )
    folder.aliases = former = {then: today for then, today in former.items() if then != today}
    _file_under_new_ids(folder)
    with writing(folder.path / "samples"):
        for log in list(folder.path.glob("samples/*.jsonl")):
            log_id, _, rest = log.name.partition("-")
            if log_id in former and not (renamed := log.with_name(f"{former[log_id]}-{rest}")).exists():
                log.rename(renamed)


def _confirmed_checksums(
    release: "_Release", setting: Setting, folder: Folder, known: dict[str, str]
) -> dict[str, str]:
    """Return the checksums of code that the user confirmed as unchanged with problem.verify=false, or raise to ask for
    that.

    Only the first 0.3.0 took checksums that cannot tell.
    """
    found: dict[str, str] = {}
    if release.number != FIRST_0_3 or setting.problem.lockstep:
        return found
    for reference, code in _users_code(setting).items():
        then, name = release.stored_checksum(reference, code)[:12], _imports_label(reference)
        finds_modules = any(_FINDS_MODULES.search(each.text) for each in code.sources)
        is_in_doubt = finds_modules and then != code.checksum[:12]
        rows = [row for row in folder.rows.values() if then in row.get("code", "")]
        if not is_in_doubt or name in known or (rows and all(row.get("superseded") for row in rows)):
            continue
        if setting.problem.verify:
            raise InputError(
                f"{folder.path} holds paid runs of an older zobench, whose checksum cannot tell whether {reference} or "
                "a module of yours has changed since. If none has, add problem.verify=false this once, and they are "
                "reused. Otherwise set another out."
            )
        if setting.problem.is_users_simulator:
            found[name] = code.checksum
    return found


def _imports_label(reference: str) -> str:
    """Return the name under which first_seen.json has the checksum that the user confirmed for this code."""
    return f"the imports of {reference}"


def _file_under_new_ids(folder: Folder) -> None:
    """Key each finished old run in `folder.rows` by today's id, unless a run has that id already.

    Its cells stay as they are.
    """
    stand_ins: dict[str, str] = {}
    for row in sorted(folder.rows.values(), key=lambda row: not row.get("superseded")):
        if row["setting_id"] in folder.aliases and folder.has(row["run_id"]):
            stand_ins[f"{folder.aliases[row['setting_id']]}-{row['seed']}"] = row["run_id"]
    keys = {stored: today for today, stored in stand_ins.items() if today not in folder.rows}
    folder.rows = {keys.get(run_id, run_id): row for run_id, row in folder.rows.items()}


def _read_first_seen(path: Path) -> dict[str, str]:
    """Return the checksums in first_seen.json, or {} if there is no such file yet. Raise if it is damaged."""
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (OSError, ValueError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or delete it if your code is unchanged.") from None


@dataclass(frozen=True)
class _Release:
    """An earlier release of zobench that wrote to a folder, with its Python version and the checksums that it took."""

    number: int  # one of V0_1, V0_2, FIRST_0_3 and SECOND_0_3
    engine: str
    python: tuple[int, ...]
    checksums: dict[str, str] = field(default_factory=dict, compare=False)  # the latest that it took, by name

    def stored_checksum(self, reference: str, code: Code) -> str:
        """Return the latest checksum that this release took of `code`, or today's if it took none."""
        (place,) = code.versions
        return self.checksums.get(reference) or self.checksums.get(place) or code.checksum

    def unwatched_inputs(self, setting: Setting) -> dict[str, str]:
        """Return the checksums of the setting's inputs that this release did not check for changes, by a
        readable name.
        """
        problem, found = setting.problem, {}
        parts = () if problem.lockstep else setting.parts
        for part in parts:
            if target := part.template.versions.get(f"{part.group}={part.name}"):
                found[f"the _target_ of {part.group} {part.name}"] = target
        if self.number > V0_2:
            return found
        for code in _users_code(setting).values():
            found |= {f"module {name}": value for name, value in code.dependencies.items()}
        if isinstance(problem, Custom) and problem.command is not None:
            found |= {name: value for name, value in problem.checksums.items() if name not in self.checksums}
        return found

    def id_translations(
        self, former: Setting, setting: Setting, first_seen: dict[str, str]
    ) -> dict[str, str]:
        """Return a map from this release's checksums and ids of the setting to today's.

        To the release, the setting was `former`.
        """
        problem, codes = setting.problem, _users_code(setting)
        checksums = {
            k: value for k, value in problem.checksums.items() if self.number > V0_2 or k in self.checksums
        }
        if self.number > V0_2:
            confirmed = [
                name for name in codes if first_seen.get(_imports_label(name)) == codes[name].checksum
            ]
            of_codes = {name: code.checksum for name, code in codes.items()}
            of_codes |= {
                name: self.stored_checksum(name, codes[name])
                for name in confirmed
                if self.number == FIRST_0_3
            }
        else:
            of_codes = {reference: self._code_checksum(reference, code) for reference, code in codes.items()}
            scripts = [name for name in checksums if name.endswith(".py") and Path(name).is_file()]
            checksums |= {
                name: self._script_checksum(name) for name in scripts if isinstance(problem, Custom)
            }
        checksums |= {name: value for name, value in of_codes.items() if name in checksums}
        changes = [(problem.checksums[name], value) for name, value in checksums.items()]
        changes += [(codes[reference].checksum, value) for reference, value in of_codes.items()]
        shortened = {today[:12]: then[:12] for today, then in changes}
        found = {then: today for today, then in shortened.items()}
        found["i" + digest(checksums)] = "i" + digest(problem.checksums)
        if problem.lockstep:
            return found
        versions = [v for place, v in setting.versions.items() if v in shortened or place in self.checksums]
        inputs = [sorted(shortened.get(v, v) for v in versions), checksums, *setting.histories]
        parts = [part.digest for part in former.parts]
        logged = former.parts[0].digest_without(("problem.on_failure", "problem.timeout"))
        found |= {"l" + digest(logged, parts[1:], inputs): setting.log_id, former.case_id: setting.case_id}
        for each in (setting, replace(setting, phase="final")):  # tuning may choose any candidate
            experiment = "" if each.experiment == "paper" else each.experiment
            role = (each.phase, each.phase == "final" and bool(each.tuned), experiment)
            if self.number > V0_1:
                content = digest(former.case_id, role, parts, inputs, each.evaluation)
                found[each.id_with(content if self.number > V0_2 else digest(content, self.engine))] = each.id
                continue
            estimator = each.parts[1].template
            library = getattr(estimator.target, "library_version", str)()
            method = of_codes.get(str(estimator.reference), "") + library
            contents = list(zip(parts, [checksums, method, ""], strict=False))
            for evaluation in _first_evaluations(each):
                content = digest((former.case_id, *role), contents, evaluation, self.engine)
                found[each.id_with(content)] = each.id
        return found

    @cache  # noqa: B019
    def _code_checksum(self, reference: str, code: Code) -> str:
        """Return the checksum that 0.1 or 0.2 would take of this code."""
        if not code.sources:
            return code.checksum
        sources, is_first = code.sources, self.number == V0_1
        if re.search(r"\.py[:.][\w.]+$", reference):
            first = sources[0]._replace(module="main" if is_first else "__main__")
            sources = modules_beside(first, Path(first.file).parent) if is_first else (first, *sources[1:])
        texts = [(s.module, s.text if is_first else _dumped_ast(s.text, self.python)) for s in sources]
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    def _script_checksum(self, name: str) -> str:
        """Return the checksum that 0.1 or 0.2 would take of this Python file."""
        if self.number == V0_1:
            return hashlib.sha256(Path(name).read_bytes()).hexdigest()
        text = _dumped_ast(Path(name).read_text("utf-8", "replace"), self.python)
        return hashlib.sha256(text.encode()).hexdigest()


def _releases(folder: Folder) -> list[_Release]:
    """Return the earlier releases that have written to the folder, each with the latest checksums that it took."""
    found: dict[_Release, _Release] = {}
    old_commands = [each for each in folder.manifest["history"] if "format" not in each]
    for record in old_commands:
        with contextlib.suppress(LookupError, TypeError, ValueError):  # it may have been edited by hand
            versions, engine = record["versions"], record.get("engine", "")
            number = {"0.1.0": V0_1, "0.2.0": V0_2}.get(
                versions["zobench"], FIRST_0_3 if engine else SECOND_0_3
            )
            release = _Release(number, engine, tuple(map(int, versions["python"].split(".")[:2])))
            found.setdefault(release, release).checksums.update(record["data_checksums"])
    return list(found)


def _users_code(setting: Setting) -> dict[str, Code]:
    """Return the user's Python code in this setting, by how the config names it."""
    loads = {str(part.template.reference): part.template.load for part in setting.parts}
    if isinstance(setting.problem, Custom):
        loads[str(setting.problem.function)] = setting.problem._target
    return {name: code for name, code in loads.items() if isinstance(code, Code) and code.checksum}


def _first_evaluations(setting: Setting) -> Iterator[tuple[Any, ...]]:
    """Yield each set of evaluation options (counts of samples and checkpoints) that 0.1 may have used for `setting`.

    Its defaults did not depend on the budget.
    """
    given, usual = setting.evaluation, affordable_evaluation(setting.budget)
    if given.checkpoints != usual.checkpoints:  # the default at each checkpoint then follows their number
        usual = usual._replace(checkpoint_samples=given.checkpoint_samples)
    fields = zip(given, usual, Evaluation(1000, 50, "linear", 100), strict=True)
    return product(*({value, then if value == today else value} for value, today, then in fields))


@cache
def _dumped_ast(source: str, python: tuple[int, ...]) -> str:
    """Return the syntax tree of `source` as text, without docstrings, exactly as 0.2 dumped it under that `python`."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return source
    bodies: list[ast.AST] = [tree]
    for node in bodies:
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [s for s in body if not (isinstance(s, ast.Expr) and isinstance(s.value, ast.Constant))]
            bodies += [*body, *getattr(node, "orelse", ())]
    if python >= (3, 13) or python == sys.version_info[:2]:
        return ast.dump(tree, annotate_fields=False)
    return _old_ast_dump(tree, python)


def _old_ast_dump(node: Any, python: tuple[int, ...]) -> str:
    """Return what `ast.dump` gives under Python 3.11 or 3.12, for those who upgrade Python as well."""
    if isinstance(node, list):
        return f"[{', '.join(_old_ast_dump(entry, python) for entry in node)}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    texts, is_named = [], False
    for name, value in ast.iter_fields(node):
        if value is None and getattr(type(node), name, ...) is None:
            is_named = True
        elif name != "type_params" or python >= (3, 12):
            texts.append(
                f"{name}={_old_ast_dump(value, python)}" if is_named else _old_ast_dump(value, python)
            )
    return f"{type(node).__name__}({', '.join(texts)})"
