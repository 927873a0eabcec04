import pytest

from sonoquake.review.folder import Folder
from sonoquake.review.page.app import build_app
from tests.support.results import T0, event
from tests.support.review import TOKEN, stored


@pytest.fixture
def results(tmp_path):
    """Three events on two days, without waveforms."""
    events = [
        event("e1", T0, "earthquake", 0.9, magnitude=1.5),
        event("e2", T0 + 600, "blast", 0.55, magnitude=2.5, latitude=36.7),
        event("e3", T0 + 86400, "unknown", 0.7, magnitude=0.5),
    ]
    return stored(tmp_path / "results", events)


@pytest.fixture
def folder(results):
    with Folder(results) as opened:
        yield opened


@pytest.fixture
def client(folder):
    """It has the token."""
    own = build_app(folder, TOKEN, "duty", with_fdsn=True).test_client()
    own.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {TOKEN}"
    return own
