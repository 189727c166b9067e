"""Finding what zobench 0.1, 0.2 and 0.3 paid for in a results folder.

They made fingerprints in other ways, which are kept here and must not change. Their rows are left as they are.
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

from zobench.compat.imports import elsewhere
from zobench.config.setting import Setting, digest
from zobench.core.evaluation import Evaluation, affordable
from zobench.errors import InputError
from zobench.provenance.imports import beside
from zobench.provenance.loading import checksum
from zobench.provenance.sources import Code, joint_checksum
from zobench.simulators import Custom
from zobench.store.files import write_text, writing
from zobench.store.folder import Folder
from zobench.store.manifest import read_manifest

FIRST_SEEN = (
    "first_seen.json"  # checksums of files that the releases overlooked, from the first later command
)


def adopt(folder: Folder, settings: list[Setting]) -> None:
    """Tell the folder which of the releases' ids stand for these settings, and rename their sample logs."""
    releases = _releases(folder.path)
    if not releases:
        return
    first_seen = _read_first_seen(folder.path / FIRST_SEEN)
    earlier = set(first_seen)
    former: dict[str, str] = {}
    for release, setting in product(releases, settings):
        overlooked = release.overlooked(setting)
        first_seen = overlooked | first_seen
        if overlooked.items() <= first_seen.items():
            former |= release.fingerprints(setting)
    if assumed := sorted(set(first_seen) - earlier):
        write_text(folder.path / FIRST_SEEN, json.dumps(first_seen, indent=1) + "\n")
        print(
            f"The older zobench that wrote {folder.path} did not watch {', '.join(assumed)}. "
            "If you have edited any of them since its runs, set another out.",
            file=sys.stderr,
        )
    folder.aliases = former = {then: today for then, today in former.items() if then != today}
    _stand_in(folder)
    with writing(folder.path / "samples"):
        for log in list(folder.path.glob("samples/*.jsonl")):
            log_id, _, rest = log.name.partition("-")
            if log_id in former and not (renamed := log.with_name(f"{former[log_id]}-{rest}")).exists():
                log.rename(renamed)


def _stand_in(folder: Folder) -> None:
    """File each finished run under today's id, unless there is a run with that id. Its cells stay as they are."""
    stand_ins: dict[str, str] = {}
    for row in sorted(folder.rows.values(), key=lambda row: not row.get("superseded")):
        if row["setting_id"] in folder.aliases and folder.has(row["run_id"]):
            stand_ins[f"{folder.aliases[row['setting_id']]}-{row['seed']}"] = row["run_id"]
    keys = {stored: today for today, stored in stand_ins.items() if today not in folder.rows}
    folder.rows = {keys.get(run_id, run_id): row for run_id, row in folder.rows.items()}


def _read_first_seen(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (OSError, ValueError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or delete it if your code is unchanged.") from None


@dataclass(frozen=True)
class _Release:
    """A release under one Python, as the manifest records it."""

    engine: str
    is_first: bool
    python: tuple[int, ...]
    watched: set[str] = field(default_factory=set, compare=False)  # the names that it took checksums of

    @property
    def is_third(self) -> bool:
        return len(self.engine) == 12  # the first two have 16 digits

    def overlooked(self, setting: Setting) -> dict[str, str]:
        """What only today's fingerprints cover."""
        codes = _codes(setting).values()
        modules = {
            f"module {name}": value
            for code in codes
            for name, value in code.dependencies.items()
            if not self.is_third or name not in _guessed_dependencies(code)
        }
        if self.is_third or not isinstance(setting.problem, Custom) or setting.problem.command is None:
            return modules
        return modules | {k: value for k, value in setting.problem.checksums.items() if k not in self.watched}

    def fingerprints(self, setting: Setting) -> dict[str, str]:
        """Today's checksums and ids of the setting, by this release's."""
        problem, codes = setting.problem, _codes(setting)
        checksums = {
            name: value for name, value in problem.checksums.items() if self.is_third or name in self.watched
        }
        if isinstance(problem, Custom) and not self.is_third:
            scripts = [name for name in checksums if name.endswith(".py") and Path(name).is_file()]
            checksums |= {name: self._of_script(name) for name in scripts}
        of_codes = {reference: self._of_code(reference, code) for reference, code in codes.items()}
        checksums |= {name: value for name, value in of_codes.items() if name in checksums}
        changes = [(problem.checksums[name], value) for name, value in checksums.items()]
        changes += [(codes[reference].checksum, value) for reference, value in of_codes.items()]
        shortened = {today[:12]: then[:12] for today, then in changes}
        found = {then: today for today, then in shortened.items()}
        found["i" + digest(checksums)] = "i" + digest(problem.checksums)
        if problem.lockstep:
            return found
        versions = [v for place, v in setting.versions.items() if v in shortened or place in self.watched]
        inputs = [sorted(shortened.get(v, v) for v in versions), checksums, *setting.histories]
        parts = [part.digest for part in setting.parts]
        logged = setting.parts[0].digest_without(("problem.on_failure", "problem.timeout"))
        found["l" + digest(logged, parts[1:], inputs)] = setting.log_id
        for each in (setting, replace(setting, phase="final")):  # tuning may choose any candidate
            experiment = "" if each.experiment == "paper" else each.experiment
            role = (each.phase, each.phase == "final" and bool(each.tuned), experiment)
            if not self.is_first:
                content = digest(each.case_id, role, parts, inputs, each.evaluation)
                found[each.named(content if self.is_third else digest(content, self.engine))] = each.id
                continue
            estimator = each.parts[1].template
            method = (
                of_codes.get(str(estimator.reference), "")
                + getattr(estimator.target, "library_version", str)()
            )
            contents = list(zip(parts, [checksums, method, ""], strict=False))
            for evaluation in _first_evaluations(each):
                found[each.named(digest((each.case_id, *role), contents, evaluation, self.engine))] = each.id
        return found

    @cache  # noqa: B019
    def _of_code(self, reference: str, code: Code) -> str:
        if not code.sources:
            return code.checksum
        sources = code.sources
        if re.search(r"\.py[:.][\w.]+$", reference):
            first = sources[0]._replace(module="main" if self.is_first else "__main__")
            sources = beside(first, Path(first.file).parent) if self.is_first else (first, *sources[1:])
        if self.is_third:
            return joint_checksum(checksum(sources), _guessed_dependencies(code))
        texts = [(s.module, s.text if self.is_first else _essence(s.text, self.python)) for s in sources]
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    def _of_script(self, name: str) -> str:
        if self.is_first:
            return hashlib.sha256(Path(name).read_bytes()).hexdigest()
        text = _essence(Path(name).read_text("utf-8", "replace"), self.python)
        return hashlib.sha256(text.encode()).hexdigest()


def _releases(folder: Path) -> list[_Release]:
    found: dict[_Release, _Release] = {}
    for record in (read_manifest(folder) or {}).get("history", []):
        # Today's records name no engine, and one may have been edited by hand.
        with contextlib.suppress(LookupError, TypeError, ValueError):
            python = tuple(map(int, record["versions"]["python"].split(".")[:2]))
            release = _Release(record["engine"], record["versions"]["zobench"] == "0.1.0", python)
            found.setdefault(release, release).watched.update(record["data_checksums"])
    return list(found)


@cache
def _guessed_dependencies(code: Code) -> dict[str, str]:
    return {source.module: checksum([source]) for source in elsewhere(code.sources)}


def _codes(setting: Setting) -> dict[str, Code]:
    """The user's Python code, by how the config names it."""
    loads = {str(part.template.reference): part.template.load for part in setting.parts}
    if isinstance(setting.problem, Custom):
        loads[str(setting.problem.function)] = setting.problem._target
    return {name: code for name, code in loads.items() if isinstance(code, Code) and code.checksum}


def _first_evaluations(setting: Setting) -> Iterator[tuple[Any, ...]]:
    """What the same command may have meant in 0.1, whose defaults did not depend on the budget."""
    given, usual = setting.evaluation, affordable(setting.budget)
    if given.checkpoints != usual.checkpoints:  # the default at each checkpoint then follows their number
        usual = usual._replace(checkpoint_samples=given.checkpoint_samples)
    fields = zip(given, usual, Evaluation(1000, 50, "linear", 100), strict=True)
    return product(*({value, then if value == today else value} for value, today, then in fields))


@cache
def _essence(source: str, python: tuple[int, ...]) -> str:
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
    return _dump(tree, python)


def _dump(node: Any, python: tuple[int, ...]) -> str:
    """What `ast.dump` gives under Python 3.11 or 3.12, for those who upgrade Python as well."""
    if isinstance(node, list):
        return f"[{', '.join(_dump(entry, python) for entry in node)}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    texts, is_named = [], False
    for name, value in ast.iter_fields(node):
        if value is None and getattr(type(node), name, ...) is None:
            is_named = True
        elif name != "type_params" or python >= (3, 12):
            texts.append(f"{name}={_dump(value, python)}" if is_named else _dump(value, python))
    return f"{type(node).__name__}({', '.join(texts)})"
