import pytest

from tests.iec104.peers import Station


@pytest.fixture
def station():
    """Starts stations, and ends them after the test."""
    stations = []

    def start(*points):
        stations.append(Station(points))
        return stations[-1]

    yield start
    for started in stations:
        started.close()
