import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from support import write

from zobench.problems import published

FILE = published.PublishedFile("list.csv", "unused", hashlib.sha256(b"1\n2\n").hexdigest())


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(published, "_PAUSES", [0] * len(published._PAUSES))


@pytest.fixture
def server(monkeypatch, no_data):
    """Serves the folder `served` on loopback."""
    Path("served").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory="served")) as own:
        monkeypatch.setenv("ZOBENCH_DATA_URL", f"http://127.0.0.1:{own.server_port}")
        threading.Thread(target=own.serve_forever, args=(0.01,)).start()
        yield
        own.shutdown()


def test_a_file_is_downloaded_once(server):
    Path("served/list.csv").write_bytes(b"1\n2\n")
    assert published.fetch(FILE).read_bytes() == b"1\n2\n"
    Path("served/list.csv").unlink()
    assert published.fetch(FILE).read_bytes() == b"1\n2\n"


def test_a_damaged_cache_is_mended(server):
    Path("served/list.csv").write_bytes(b"1\n2\n")
    write("cache/list.csv", "1\n")
    assert published.fetch(FILE).read_bytes() == b"1\n2\n"


@pytest.mark.parametrize(
    ("served", "cause"), [("list.csv", "wrong SHA-256"), ("other.csv", "HTTP status 404")]
)
def test_a_failed_download_keeps_nothing(server, served, cause):
    write(f"served/{served}", "<html>")
    with pytest.raises(published.DataUnavailable, match=cause):
        published.fetch(FILE)
    assert not list(Path("cache").iterdir())


def test_without_a_network_the_error_says_which_file_goes_where(zobench, no_data):
    printed = zobench("run problem.week=08", status=2)
    assert all(part in printed for part in ("2022_08.csv", "put it in", "ZOBENCH_DATA_DIR"))
    assert zobench("data", status=1).count("missing") == 7


def test_an_edited_copy_is_refused(zobench, monkeypatch):
    write("own/2022_08.csv", "100\n")
    monkeypatch.setenv("ZOBENCH_DATA_DIR", "own")
    assert "is not the published file" in zobench("run problem.week=8", status=2)


def test_the_data_command_shows_what_is_present(zobench, real_data):
    assert zobench("data").count("present") == 7


@pytest.mark.parametrize("address", ["127.0.0.1/data", "htp://127.0.0.1", "http://", "http://127.0.0.1:port"])
def test_a_malformed_mirror_is_named(no_data, monkeypatch, address):
    monkeypatch.setenv("ZOBENCH_DATA_URL", address)
    with pytest.raises(published.DataUnavailable, match=r"ZOBENCH_DATA_URL .* no http") as error:
        published.fetch(FILE)
    assert "SHA" not in str(error.value)


def test_a_passing_fault_is_retried(server, monkeypatch):
    Path("served/list.csv").write_bytes(b"1\n2\n")
    answers, serve = [503, 503], SimpleHTTPRequestHandler.do_GET
    monkeypatch.setattr(
        SimpleHTTPRequestHandler,
        "do_GET",
        lambda own: own.send_error(answers.pop()) if answers else serve(own),
    )
    assert published.fetch(FILE).read_bytes() == b"1\n2\n" and not answers
