import pytest

from qdp_gym import ProblemError
from qdp_gym._support.files import decode_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("word", ["£", "€", "Zoë"])
def test_a_short_table_with_one_unusual_character_is_decoded(encoding, word):
    for text in (f"t,{word}", f"08:00,{word}5\n", f"from,price\n08:00,{word}5\n", "1,2\n" * 2000 + word):
        assert decode_text(text.encode(encoding)) == text


def test_line_ends_become_plain():
    assert decode_text(b"a\r\nb\rc\n") == "a\nb\nc\n"


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\x00\x00", b"\x81\x8d"])
def test_other_bytes_are_refused(data):
    with pytest.raises(ProblemError, match="not a text file"):
        decode_text(data)
