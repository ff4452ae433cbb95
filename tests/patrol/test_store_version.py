import hamfile
from tests.support import make_file, rot, rotting


def test_a_flipped_bit_in_the_version_does_not_lock_the_store(tmp_path):
    file = make_file(tmp_path / "a", b"the only copy")
    hamfile.protect(tmp_path)
    rot(file)
    with rotting(tmp_path / ".hamfile" / "store.json") as settings:
        settings[settings.index(b"1")] ^= 2
    assert [report.status for report in hamfile.scrub(tmp_path)] == ["repaired"]
