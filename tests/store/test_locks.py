"""Writers that meet at one path."""

import errno
import os
import platform
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import rows, write

from zobench import Optimizer, ZobenchError, minimize
from zobench.store.locks import locked

RUN = "run problem=square_root budget=20 seeds=1 out=r"


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=[None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def any_file_system(request, monkeypatch):
    if request.param:
        monkeypatch.setattr("fcntl.flock", failing(request.param))


def test_a_save_in_the_middle_of_another(monkeypatch):
    first, second = (Optimizer([start], budget=100, method="sph") for start in (1.0, 2.0))

    def meanwhile(descriptor):
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        second.save("o.json")

    monkeypatch.setattr(os, "fsync", meanwhile)
    first.save("o.json")
    assert Optimizer.load("o.json").ask().tolist() == first.ask().tolist()
    assert [file.name for file in Path().iterdir()] == ["o.json"]


@pytest.mark.parametrize("name", ["c", "link"])
def test_a_second_call_on_a_checkpoint_pays_nothing(any_file_system, name):
    Path("link").symlink_to("c")
    paid, options = [], {"budget": 4, "method": "co"}

    def loss(x):
        with pytest.raises(ZobenchError, match=f"another zobench process is using {name}"):
            minimize(lambda x: paid.append(x) or 0.0, [1.0], checkpoint=name, **options)
        return x @ x

    found = minimize(loss, [1.0], checkpoint="c", **options)
    assert minimize(paid.append, [1.0], checkpoint=name, verify=False, **options).x == found.x
    assert not paid and sorted(file.name for file in Path().iterdir()) == ["c", "link"]


def test_a_folder_is_in_use_only_while_it_is(zobench, any_file_system):
    zobench(RUN)
    with locked(Path("r/.lock"), Path("r")):
        assert "another zobench process is using r" in zobench(RUN, status=1)
    assert "1 reused" in zobench(RUN)


def test_without_flock_a_killed_holder_is_no_obstacle_and_a_distant_one_is_named(zobench, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with subprocess.Popen(["true"]) as ended:
        pass
    write("r/.lock.owner", f"{ended.pid} on another machine")
    assert "r/.lock.owner names is gone, delete" in zobench(RUN, status=1)
    write("r/.lock.owner", f"{ended.pid} on {platform.node()}")
    zobench(RUN)
    assert len(rows("r")) == 1


def test_those_who_wait_take_turns(any_file_system):
    write("count", "0")

    def count():
        for _ in range(25):
            with locked(Path("lock"), Path("count"), waits=True):
                write("count", str(int(Path("count").read_text()) + 1))

    threads = [threading.Thread(target=count) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Path("count").read_text() == "100"


@pytest.mark.parametrize(
    ("number", "cure"),
    [(errno.ENOSPC, "Free some disk"), (errno.EACCES, "permissions"), (errno.EIO, "drive")],
)
def test_the_cure_fits_the_cause(monkeypatch, number, cure):
    monkeypatch.setattr(os, "fsync", failing(number))
    with pytest.raises(ZobenchError, match=cure) as caught:
        Optimizer([1.0], budget=100, method="sph").save("o.json")
    assert ("disk space" in str(caught.value)) == (number == errno.ENOSPC) and not list(Path().iterdir())
