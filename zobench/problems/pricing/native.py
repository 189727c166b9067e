"""Calls the functions of kernels.py as machine code.

Numba compiles each once. Its own cache would still take a second to load in every process, so the object code is
kept here, and loaded with llvmlite alone.
"""

import ctypes
import os
import re
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from zobench.core.cache import disk_cached

Kind = tuple[str, int]  # NumPy's letter for the type, and the number of axes, which is 0 for a number
_FILES = ("kernels.py", "sizes.py", "native.py")  # all that the code follows from
_ENTRY, _LOCK = "zobench_kernel", threading.Lock()
_FROM_C = re.compile(r"llvm\..*|exp|log|log1p|pow|sqrt|mem(cpy|move|set)")
_LEAVES_CODE_ALONE = re.compile("THREAD|CACHE|DISABLE_JIT")  # among the names of Numba's settings
_DECLARATION = re.compile(r'^declare ([^@\n]*@"?([^"(]+)"?\(.*\))[^)\n]*$', re.M)


def call(name: str, *arguments: Any) -> None:
    """The arguments are numbers and C-contiguous arrays, whose shapes nothing checks."""
    kinds, values = [], []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            kinds.append((argument.dtype.char, argument.ndim))
            values += [_address(argument), *argument.shape]
        else:
            kinds.append(("d" if isinstance(argument, float) else "q", 0))
            values.append(argument)
    _loaded(name, tuple(kinds))[0](*values)


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # four times as quick as `array.ctypes`
    except (TypeError, ValueError):  # it is read-only or empty
        assert array.flags.c_contiguous
        return int(array.ctypes.data)


@cache
def _loaded(name: str, kinds: tuple[Kind, ...]) -> tuple[Callable[..., None], Any]:
    """With the engine, which owns the code."""
    with _LOCK:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        sources = [Path(__file__).with_name(file).read_text("utf-8") for file in _FILES]
        basis = repr((kinds, sources, _compiler(), _host()))
        code = disk_cached(name, basis, lambda: _machine().emit_object(_compiled(name, kinds)))
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address(_ENTRY)
    types: list[Any] = []
    for letter, axes in kinds:
        number = ctypes.c_double if letter == "d" else ctypes.c_int64
        types += [ctypes.c_void_p, *[ctypes.c_int64] * axes] if axes else [number]
    return ctypes.CFUNCTYPE(None, *types)(address), engine


@cache
def _compiler() -> list[Any]:
    """Numba's version and settings, without loading it. They come from variables, a file, or the user's own code."""
    settings: dict[str, Any] = {
        name: value for name, value in os.environ.items() if name.startswith("NUMBA_")
    }
    if numba := sys.modules.get("numba"):
        settings |= {
            name: value for name, value in vars(numba.config).items() if isinstance(value, int | str)
        }
    file = Path(".numba_config.yaml")
    return [
        metadata.version("numba"),
        llvmlite.__version__,
        sorted(
            item for item in settings.items() if item[0].isupper() and not _LEAVES_CODE_ALONE.search(item[0])
        ),
        file.read_bytes() if file.is_file() else b"",
    ]


def _host() -> tuple[str, str, str]:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _host()
    target = binding.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)


def _compiled(name: str, kinds: tuple[Kind, ...]) -> Any:
    """An LLVM module with a C function that takes each array as its address and its shape."""
    import numba

    was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False  # meant for the user's own code
    try:
        from zobench.problems.pricing import kernels

        types, parameters, passed = [], [], []
        for i, (letter, axes) in enumerate(kinds):
            number, sizes = numba.from_dtype(np.dtype(letter)), [f"n{i}_{axis}" for axis in range(axes)]
            types += [numba.types.CPointer(number), *[numba.int64] * axes] if axes else [number]
            parameters += [f"a{i}", *sizes]
            passed.append(f"carray(a{i}, ({', '.join(sizes)},))" if axes else f"a{i}")
        names = {"carray": numba.carray, "kernel": getattr(kernels, name)}
        exec(f"def entry({', '.join(parameters)}): kernel({', '.join(passed)})", names)
        function = numba.cfunc(numba.void(*types), error_model="numpy")(names["entry"])
    finally:
        numba.config.DISABLE_JIT = was_disabled
    # Numba's runtime is named only for allocations and exceptions, and a kernel has neither.
    text = _DECLARATION.sub(
        lambda found: (
            found[0] if _FROM_C.fullmatch(found[2]) else f"define internal {found[1]} {{ unreachable }}"
        ),
        function.inspect_llvm(),
    )
    module = binding.parse_assembly(text)
    module.get_function(function.native_name).name = _ENTRY
    return module
