import pytest


@pytest.fixture
def charts(monkeypatch):
    """The report's charts by name. They are not drawn, which would take most of a test's time."""
    found = {}

    def keep(chart):
        found[chart.name] = chart
        return b"", b""

    monkeypatch.setattr("zobench.report.build.drawn", keep)
    return found
