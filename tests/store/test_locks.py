"""Writers that meet at one path."""

import contextlib
import errno
import os
import threading
from pathlib import Path

import pytest
from support import write

from zobench import Optimizer, ZobenchError, minimize
from zobench.store.locks import locked

pytestmark = pytest.mark.filterwarnings("ignore:flock not supported")

RUN = "run problem=square_root budget=20 seeds=1 out=r"


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture(params=[None, errno.ENOSYS])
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
    with locked(Path("r/.zobench.lock"), Path("r")):
        assert "another zobench process is using r" in zobench(RUN, status=1)
    assert "1 reused" in zobench(RUN)


def test_a_drive_that_refuses_locks_is_named(zobench, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(errno.ENOLCK))
    assert "a drive that can lock files" in zobench(RUN, status=1)


def test_only_one_holds_a_lock_whose_file_comes_and_goes(any_file_system):
    write("count", "0")

    def count():
        done = 0
        while done < 25:
            with contextlib.suppress(ZobenchError), locked(Path("lock"), Path("count")):
                write("count", str(int(Path("count").read_text()) + 1))
                done += 1

    threads = [threading.Thread(target=count) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert Path("count").read_text() == "100"


@pytest.mark.parametrize(
    ("number", "hint"),
    [(errno.ENOSPC, "Free some disk"), (errno.EACCES, "permissions"), (errno.EIO, "drive")],
)
def test_the_cure_fits_the_cause(monkeypatch, number, hint):
    monkeypatch.setattr(os, "fsync", failing(number))
    with pytest.raises(ZobenchError, match=hint) as caught:
        Optimizer([1.0], budget=100, method="sph").save("o.json")
    assert ("disk space" in str(caught.value)) == (number == errno.ENOSPC) and not list(Path().iterdir())
