import pytest

from hamfile.hamming.bitstrings import parse_bits


@pytest.mark.parametrize(
    "text", ["0101", "01 01", "01_01", "0b0101", " 0B_0101", "\ufeff0b0101\r\n", "01\xa0\t01"]
)
def test_separators_and_a_prefix_are_ignored(text):
    assert parse_bits(text).to01() == "0101"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0b_ ", "empty"),
        ("0b1 021", "character 6, '2', is not a bit"),
        ("10b1", "character 3, 'b'"),
        ("0x1f", "character 2, 'x'"),
        ("1\x1b[2J", r"character 2, U\+001B,"),
        ("1\uff11", "FULLWIDTH DIGIT ONE"),
    ],
)
def test_anything_else_is_refused_with_its_place(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_bits(text)
