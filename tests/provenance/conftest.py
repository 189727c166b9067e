import os
import sys

import pytest

from zobench.provenance import loading


@pytest.fixture(autouse=True)
def own_modules(tmp_path, monkeypatch):
    """Each test's code is loaded as by a new process."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python dates it to the second
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(f"{tmp_path}{os.sep}"):
            del sys.modules[name]
    sys.path_importer_cache.clear()
    loading._IMPORTER.sources.clear()
    loading._DEPENDENCIES.clear()
