"""Whatever is done to a file or a stream, the result is data or an InputError."""

from contextlib import suppress

from hypothesis import given

from sonoquake_adapters.files import Archive
from sonoquake_adapters.inventory import read_inventory
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.seedlink.connection import Frames
from sonoquake_schemas.errors import InputError
from tests.support.damage import damaged
from tests.support.packets import noise

RECORDS = list(encode([noise(length_s=50), noise("XX.LONGNAME..HHZ", length_s=5)], 512))
STATION = b"""<FDSNStationXML><Network code="XX"><Station code="A"><Latitude>1</Latitude><Longitude>2</Longitude>
<Channel code="HHZ" startDate="2001-01-01T00:00:00Z"><Depth>3</Depth><Response><Stage><PolesZeros><Pole><Real>-1</Real>
</Pole><Zero/></PolesZeros><StageGain><Value>4</Value><Frequency>0</Frequency></StageGain></Stage></Response></Channel>
</Station></Network></FDSNStationXML>"""


@given(data=damaged(b"".join(RECORDS), period=512))
def test_miniseed(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzz.mseed"
    path.write_bytes(data)
    with suppress(InputError):
        for until, packets in Archive([path]).slices(length_s=86400):
            assert all(len(packet.samples) and packet.start < until for packet in packets)


@given(data=damaged(b"".join(b"SL%06X" % n + record for n, record in enumerate(RECORDS[:4])), period=520))
def test_seedlink_frames_recover(data):
    found = Frames().take(data + b"".join(b"SLABCDE%X" % n + RECORDS[0] for n in range(4)))
    assert found[-1][0] == 0xABCDE3


@given(data=damaged(STATION))
def test_stationxml(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzz.xml"
    path.write_bytes(data)
    with suppress(InputError):
        assert all(abs(channel.latitude) <= 90 for channel in read_inventory(path))
