"""The scenarios of `make test-seiscomp`, against the mock."""

from functools import partial

import pytest

from tests.support.seiscomp.conversation import converse
from tests.support.seiscomp.scenarios import SCENARIOS
from tests.support.seiscomp.scmaster import traffic


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_on_the_mock(scenario, mock_host, recording, cli):
    scenario(partial(mock_host, recording, 6 + SCENARIOS.index(scenario) % 2), cli)


@pytest.mark.parametrize("version", [6, 7])
def test_the_mock_answers_as_the_real_host_did(version, mock_host):
    host = mock_host(version=version)
    host.quiet_s = 0.1
    host.command("start", "scmaster", "scevent")
    assert converse(host) == traffic(version)["conversation"]
