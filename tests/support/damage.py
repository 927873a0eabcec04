"""A strategy for fuzz tests: good bytes with a few parts overwritten, cut out or put in."""

from hypothesis import strategies as st

_TOKENS = [*(bytes([byte]) for byte in b"\0\xff\n\t \"',;:-.9[]{}&*<>#"), b"1e999", b"nan", b"\xef\xbb\xbf", b"9" * 30]


@st.composite
def damaged(draw, good, period=None):
    """With a `period`, the damage falls on the first 64 bytes of each, where headers are."""
    data = bytearray(good)
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(data)))
        if period:
            at = at // period * period + at % 64
        new = draw(st.binary(max_size=3) | st.sampled_from(_TOKENS))
        data[at : at + draw(st.sampled_from([len(new), len(new), 0, 9]))] = new
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])
