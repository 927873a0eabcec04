import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException

from sonoquake_schemas.records import Review
from sonoquake_schemas.times import format_time
from tests.support.results import T0
from tests.support.review import served

QUERY = "/fdsnws/event/1/query"


def test_obspy_reads_the_events_with_their_types_and_without_a_token(results, folder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder.store.add_review(Review("e2", "relabel", "duty", T0, "quarry blast"))
    with served(results, fdsn=True) as address:
        service = Client(address)
        catalog = service.get_events(starttime=obspy.UTCDateTime(T0), orderby="time-asc", includearrivals=True)
        assert [event.event_type for event in catalog] == ["earthquake", "quarry blast", None]
        assert [event.preferred_magnitude().mag for event in catalog] == [1.5, 2.5, 0.5]
        assert len(catalog[0].picks) == 4
        assert service.get_events(eventid=str(catalog[1].resource_id))[0].event_type_certainty == "known"
        assert service.services["available_event_catalogs"] == {"sq"}
        with pytest.raises(FDSNNoDataException):
            service.get_events(minmagnitude=5)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", "e3 e2 e1"),
        (f"start={format_time(T0)}&end={format_time(T0 + 600)}", "e2 e1"),
        ("orderby=magnitude&limit=2&offset=2", "e1 e3"),
        ("minmag=1&maxmagnitude=2", "e1"),
        ("lat=36.7&lon=-117.5&maxradius=0.5", "e2"),
        ("lat=36.7&lon=-117.5&minradius=0.5", "e3 e1"),
        ("minlat=36&mindepth=8&maxdepth=9", "e2"),
        ("eventtype=earth*,explosion", "e1"),
        ("eventtype=unknown", "e3 e2"),
        ("magtype=ml&catalog=sq", "e3 e2 e1"),
        ("magtype=Mw", ""),
        ("catalog=other", ""),
    ],
)
def test_queries(client, query, expected):
    answer = client.get(f"{QUERY}?format=text&{query}")
    assert answer.status_code == (200 if expected else 204)
    assert [line.split("|")[0] for line in answer.text.splitlines()[1:]] == expected.split()


def test_obspy_reads_the_text_form(client, tmp_path):
    (tmp_path / "events.txt").write_text(client.get(f"{QUERY}?format=text").text)
    catalog = obspy.read_events(tmp_path / "events.txt", "EVENTTXT")
    assert [event.origins[0].depth for event in catalog] == [8250] * 3


@pytest.mark.parametrize("query", ["colour=red", "minlat=91", "start=soon", "limit=0", "orderby=doubt", "format=csv"])
def test_a_bad_query_gets_the_standard_error(client, query):
    answer = client.get(f"{QUERY}?{query}")
    assert (answer.status_code, answer.text[:10]) == (400, "Error 400:")


def test_it_only_reads_and_leaves_out_the_rejected(client, folder):
    assert client.post(QUERY).status_code == 405
    folder.store.add_review(Review("e1", "reject", "duty", T0))
    assert client.get(f"{QUERY}?eventid=e1&nodata=404").status_code == 404
