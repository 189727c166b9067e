"""Composing a config with Hydra's Compose API, and saying why it failed."""

import contextlib
import posixpath
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from zobench.config.composition import Composition
from zobench.config.config_files import ConfigFiles, hydra_reading
from zobench.config.folders import BUILT_IN, catalogue
from zobench.config.hydra_keys import unsupported_error
from zobench.config.names import GROUPS, TOP_KEYS, root_of
from zobench.config.yaml_files import Config, has_key, load_yaml
from zobench.errors import InputError, unknown
from zobench.provenance import watching

SAVED_SWEEP = "_saved_"  # the choice that stands for the sweep in a results folder's config.yaml
_BUILT_IN_PRIMARY = BUILT_IN / "config.yaml"


class Composer:
    """Composes configs with Hydra, from the folders of one command.

    A config is built up in this order, and later parts win:

    1. the fields of the chosen classes, which are registered in Hydra's ConfigStore;
    2. conf/config.yaml, without the groups that the user's primary config chooses itself;
    3. the user's primary config, if there is one;
    4. the overrides.
    """

    def __init__(
        self,
        folders: Sequence[Path] = (),
        primary: Path | None = None,
        search_path: Sequence[str] = (),
        saved_sweep: Config | None = None,
    ) -> None:
        """Set up the search path: of `folders`, the last that has a file wins.

        `search_path` holds any override of `hydra.searchpath`, and `saved_sweep` the sweep of a results folder.
        """
        self.folders, self.primary = folders, primary or _BUILT_IN_PRIMARY
        self.has_users_primary = primary is not None
        self._search_path, self._saved_sweep = list(search_path), saved_sweep or {}
        homes = [
            folder for folder in (*folders[::-1], self.primary.parent) if self.primary.is_relative_to(folder)
        ]
        self._name = self.primary.relative_to(homes[0]).with_suffix("").as_posix()
        self._compositions: dict[str, Composition] = {}
        self._options: dict[str, list[str]] = {}

    def compose(
        self, overrides: Sequence[str], fields: Config | None = None, rule: tuple[str, Config] | None = None
    ) -> Composition:
        """Return the config that Hydra composes for these overrides. Each distinct call is composed only once.

        `fields` holds the defaults of each group's class. `rule` names the chosen optimizer, with the keys that the
        estimator sets for it. Those come right after the optimizer's own file, so that the user's win. With
        `fields` the config is that of a run, which has no use for the sweep's grids.
        """
        request = repr((list(overrides), fields, rule))
        if request not in self._compositions:
            with self._hydra(self._built_in_defaults, fields or {}) as files:
                files.omits_grids = fields is not None
                if rule:
                    rule_name, rule_keys = rule
                    ConfigStore.instance().store("_rule_", rule_keys, package="optimizer")
                    files.after[f"optimizer/{rule_name}"] = ["/_rule_"]
                composed = compose(self._name, list(overrides), return_hydra_config=True)
            self._compositions[request] = Composition(composed, list(files.loaded.values()))
        return self._compositions[request]

    def options(self, group: str) -> list[str]:
        """Return the choices of a group, anywhere on the search path, or none if there is no such group."""
        if group not in self._options:
            with self._hydra({}, {}):
                loader = GlobalHydra.instance().config_loader()
                found = loader.get_group_options(group, config_name=self._name, overrides=self._search_path)
            self._options[group] = [name for name in found if name != SAVED_SWEEP]
        return self._options[group]

    def is_group(self, key: str) -> bool:
        """True if an override of this key chooses a file, as `estimator=ga` and `noise@problem.args=low` do."""
        if key in GROUPS or "@" in key or "/" in key:
            return True
        return "." not in key and key not in TOP_KEYS and bool(self.options(key))

    @cached_property
    def users_groups(self) -> set[str]:
        """The groups that the user's primary config lists in its defaults, or writes out with a `_target_`."""
        if not self.has_users_primary:
            return set()
        # This fails if the config counts on a built-in group, but only after its files are loaded.
        # The command may replace some of those files. So the results do not keep them, and a rerun lacks them.
        with watching.current().paused(), self._hydra({}, {}) as files, contextlib.suppress(HydraException):
            files.skips_missing = True
            loader = GlobalHydra.instance().config_loader()
            loader.compute_defaults_list(self._name, self._search_path, RunMode.MULTIRUN)
        found = set()
        for file in files.loaded.values():
            found |= {root_of(file.name), *file.groups(with_overrides=False)}
            found |= {group for group in GROUPS if has_key(file.content, f"{group}._target_")}
        return found

    @cached_property
    def _built_in_defaults(self) -> Config:
        """The keys and groups that conf/config.yaml adds to a user's primary config."""
        if not self.has_users_primary:
            return {}
        usual = load_yaml(_BUILT_IN_PRIMARY)
        entries = [
            each for each in usual["defaults"] if each == "_self_" or self.users_groups.isdisjoint(each)
        ]
        return usual | {"defaults": entries}

    @contextlib.contextmanager
    def _hydra(self, usual: Config, fields: Config) -> Iterator[ConfigFiles]:
        """Initialise Hydra for a `with` block, yield the record of loaded files, and turn errors into `InputError`.

        `usual` and `fields` go in front of the primary config.
        """
        files = ConfigFiles([*self.folders[::-1], BUILT_IN], (self._name, self.primary))
        files.before[self._name] = ["/_fields_", "/_usual_"]
        GlobalHydra.instance().clear()  # a user's module may have left it initialised
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                hydra_reading(files),
                initialize_config_dir(str(BUILT_IN), job_name="zobench", version_base="1.3"),
            ):
                store = ConfigStore.instance().store
                # zobench runs on joblib without Hydra's plugin, so `hydra.launcher.n_jobs` needs a config.
                store("joblib", {"n_jobs": None}, group="hydra/launcher")
                launcher: Config = {"defaults": ["_self_", {"override /hydra/launcher": "joblib"}]}
                store("_fields_", launcher | fields, package="_global_")
                store("_usual_", usual, package="_global_")
                store(SAVED_SWEEP, self._saved_sweep, group="sweep")
                yield files
        except InputError:
            raise
        except RecursionError:
            raise files.circle_error() from None
        except MissingConfigException as error:
            raise self._missing_config_error(error, files) from None
        except (
            HydraException,
            OmegaConfBaseException,
            ValueError,
            LookupError,
            AssertionError,
            OSError,
        ) as error:
            raise InputError(_explanation(error, files)) from None

    def _missing_config_error(self, error: MissingConfigException, files: ConfigFiles) -> InputError:
        """Return the error for a config that does not exist, which names the nearest that do."""
        missing = error.missing_cfg_file or ""
        group = root_of(missing) if root_of(missing) in GROUPS else posixpath.dirname(missing)
        if group in ("hydra/launcher", "hydra/sweeper"):
            return unsupported_error(f"{group}={posixpath.basename(missing)}", group)
        name = missing.removeprefix(f"{group}/")
        valid = {*self.options(group), *catalogue(*self.folders).get(group, ())}
        naming = [file.path for file in files.loaded.values() if missing in file.included and file.is_users]
        where = f"in the defaults of {naming[0]}: " if naming else ""
        may_lack_config_dir = not self.folders and root_of(group) != "hydra"
        hint = " For a YAML of your own, add --config-dir DIR." if may_lack_config_dir else ""
        return InputError(f"{where}{unknown(group or 'config', name, valid)}{hint}")


def _explanation(error: BaseException, files: ConfigFiles) -> str:
    """Return Hydra's message and its cause on one line, with the user's files that were being composed."""
    causes: list[Any] = [error, error.__cause__]
    paragraphs = [str(cause).partition("\n    full_key")[0] for cause in causes if cause]
    message = " ".join(" ".join(paragraphs).split()) or "an entry of a defaults list is not valid"
    paths = [str(file.path) for file in files.loaded.values() if file.is_users]
    return f"cannot compose {', '.join(paths) or 'the config'}: {message}"
