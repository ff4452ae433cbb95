from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hamfile import FormatError, UnsupportedVersionError
from hamfile.format.deletions import Deletion, pack_deletions, parse_deletions
from hamfile.format.manifest import is_safe
from tests.format.test_manifest import MEMBERS

DELETIONS = [Deletion(member, 10**9 + n, n == 1, n == 2) for n, member in enumerate(MEMBERS)]


def test_deletions_come_back_as_they_were_given():
    assert parse_deletions(pack_deletions(DELETIONS)) == DELETIONS


@pytest.mark.parametrize("path", [b"", b"/etc/passwd", b"a/../../b", b".hamfile/x", b"a\0b"])
def test_a_path_that_could_lead_astray_is_refused(path):
    with pytest.raises(FormatError):
        parse_deletions(pack_deletions([Deletion(MEMBERS[0]._replace(path=path), 0)]))


def test_another_version_is_too_new():
    forged = pack_deletions(DELETIONS)
    forged[8] = 2
    with pytest.raises(UnsupportedVersionError):
        parse_deletions(forged)


@given(st.integers(0, 220), st.binary(max_size=9), st.none() | st.integers(0, 220))
def test_whatever_is_accepted_is_safe_and_can_be_stored_again(offset, junk, length):
    forged = pack_deletions(DELETIONS)
    forged[offset : offset + len(junk)] = junk
    with suppress(FormatError):
        found = parse_deletions(forged[:length])
        assert all(is_safe(each.member.path) for each in found)
        assert parse_deletions(pack_deletions(found)) == found
