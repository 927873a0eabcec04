import pytest

from tests.support.seiscomp.scenarios import SCENARIOS


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_on_a_real_host(scenario, new_host, cli):
    scenario(new_host, cli)
