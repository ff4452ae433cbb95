"""The rules of real services that the test server lacks, enforced by the proxy or a stand-in."""

import errno
import os
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest

import hamfile
from tests.remote.samples import BAD, DATA, GOOD, damaged
from tests.support import MIB, make_file, run

UNTIL = "x-amz-object-lock-retain-until-date"


def is_last_step(request):
    return "If-Match" in request.headers or "If-None-Match" in request.headers


@pytest.mark.parametrize("days", [-1, 30])
def test_an_object_lock_is_kept_unless_it_has_run_out(bucket, proxy, days):
    until = (datetime.now(timezone.utc) + timedelta(days)).replace(microsecond=0)
    bucket.client.delete_bucket(Bucket=bucket.name)
    bucket.client.create_bucket(Bucket=bucket.name, ObjectLockEnabledForBucket=True)
    url = bucket.put("a.ham", BAD, ObjectLockMode="GOVERNANCE", ObjectLockRetainUntilDate=until)
    proxy.fault = lambda request: 400 if days < 0 and UNTIL in request.headers else None
    assert hamfile.repair(url).status == "repaired"
    kept = bucket.ask("head_object", "a.ham").get("ObjectLockRetainUntilDate")
    assert kept == (until if days > 0 else None)


@pytest.mark.parametrize("size", [0, 8000 * MIB, 2**37 + 1, 3 << 40])
def test_a_known_size_gives_equal_parts_that_hold_its_container(proxy, size):
    from hamfile.disk.remote.s3 import MAX_PARTS, part_size

    (part,) = {part_size(number, size) for number in range(MAX_PARTS)}
    assert 5 * MIB <= part <= 512 * MIB and part * MAX_PARTS > 1.2 * size


def test_every_upload_from_a_file_tells_its_size(bucket, monkeypatch):
    from hamfile.disk.remote import s3

    sizes = []
    monkeypatch.setattr(s3, "part_size", lambda _, size: sizes.append(size) or 8 * MIB)
    url = bucket.put("a.ham", BAD)
    hamfile.repair(url, output=f"{bucket.url}/b.ham")
    hamfile.repair(url)
    assert set(sizes) == {len(GOOD)}


@pytest.mark.slow
def test_a_pipe_gets_equal_parts_when_s3fs_is_told_so(bucket, proxy):
    settings = f'{{"fixed_upload_size": true, "default_block_size": {9 * MIB}}}'
    environment = os.environ | {"FSSPEC_S3": settings}
    run("encode", "-o", f"{bucket.url}/a.ham", stdin=bytes(17 * MIB), env=environment)
    parts = [each.headers["Content-Length"] for each in proxy.requests if each.method == "PUT"]
    assert parts[:-1] == [str(9 * MIB)] * 2


@pytest.mark.slow
def test_a_restored_archive_is_repaired_although_it_cannot_be_read_back(bucket, proxy):
    url = bucket.put("a.ham", BAD, StorageClass="GLACIER")
    restore = {"Bucket": bucket.name, "Key": "a.ham", "RestoreRequest": {"Days": 1}}
    assert b"restore it first" in run("repair", url, status=4).stderr
    bucket.client.restore_object(**restore)
    assert b"not read back" in run("repair", url).stdout
    assert all("Content-MD5" in each.headers for each in proxy.requests if each.method == "PUT")
    assert bucket.ask("head_object", "a.ham")["StorageClass"] == "GLACIER"
    bucket.client.restore_object(**restore)
    assert bucket.get("a.ham") == GOOD


@pytest.mark.slow
def test_the_right_to_write_is_enough_and_still_overwrites_nothing(bucket, proxy):
    url, file = f"{bucket.url}/a.ham", make_file(Path("a"), DATA)
    proxy.fault = lambda request: None if request.method == "PUT" else 403
    run("encode", file, "-o", url)
    assert b"already exists" in run("encode", "-o", url, stdin=b"other", status=4).stderr
    proxy.fault = lambda each: 501 if is_last_step(each) else None if each.method == "PUT" else 403
    run("encode", "-o", url, stdin=b"other", status=4)
    assert hamfile.decode(bucket.get("a.ham")) == DATA


@pytest.mark.slow
@pytest.mark.parametrize("size", [MIB, 9 * MIB])
def test_a_write_whose_answer_is_lost_is_not_taken_for_a_rivals(bucket, proxy, size, monkeypatch):
    def lose_one_answer():
        faults = iter(["unanswered", 404 if size > 8 * MIB else 412])  # the upload is gone by then
        proxy.fault = lambda each: (
            next(faults) if each.method != "GET" and is_last_step(each) else None
        )

    monkeypatch.delenv("FSSPEC_S3")  # so that requests are tried again
    url = f"{bucket.url}/a.ham"
    lose_one_answer()
    run("encode", "-o", url, stdin=bytes(size))
    good = bucket.get("a.ham")
    bucket.put("a.ham", damaged(good, 0))
    lose_one_answer()
    run("repair", url)
    assert bucket.get("a.ham") == good


def test_a_rival_of_the_same_size_is_not_taken_for_our_own_write(bucket, proxy):
    def rival(request):
        if request.method == "PUT":
            bucket.put("a.ham", damaged(GOOD, 0))

    url, proxy.fault = bucket.put("a.ham", BAD), rival
    assert hamfile.repair(url).status == "busy"


@pytest.fixture(params=["in silence, as WebHDFS", "with an error, as SMB"])
def no_renaming_onto_files(request, tmp_path):
    fsspec = pytest.importorskip("fsspec")

    class SMBError(OSError):
        pass

    class StandIn(type(fsspec.filesystem("memory"))):
        protocol, declined = "standin", ()

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(path.removeprefix("standin://"))

        def info(self, path, **options):
            try:
                return super().info(path, **options)
            except FileNotFoundError:
                if "SMB" in request.param:
                    raise SMBError(errno.ENOENT, path) from None
                raise

        def mv(self, source, target):
            if not self.exists(target) and not source.endswith(self.declined):
                self.store[target] = self.store.pop(source)
            elif "SMB" in request.param:
                raise SMBError(errno.EEXIST, target)

    fsspec.register_implementation("standin", StandIn, clobber=True)
    return fsspec.filesystem("standin"), f"standin:///{tmp_path.name}/a.ham"


def test_an_object_is_replaced_where_a_rename_will_not_do_it(no_renaming_onto_files, tmp_path):
    fs, url = no_renaming_onto_files
    fs.pipe_file(url, b"old")
    with hamfile.open(url, "wb") as file:
        file.write(DATA)
    assert fs.cat_file(url) == GOOD
    fs.pipe_file(url, BAD)
    assert hamfile.repair(url).status == "repaired"
    assert fs.cat(fs.find(f"/{tmp_path.name}")) == {f"/{tmp_path.name}/a.ham": GOOD}


def test_a_rename_that_is_declined_is_a_failure_and_costs_nothing(no_renaming_onto_files, tmp_path):
    fs, url = no_renaming_onto_files
    fs.pipe_file(url, b"old")
    type(fs).declined = ".tmp"
    with pytest.raises(hamfile.HamfileError), hamfile.open(url, "wb") as file:
        file.write(DATA)
    assert fs.cat(fs.find(f"/{tmp_path.name}")) == {f"/{tmp_path.name}/a.ham": b"old"}
