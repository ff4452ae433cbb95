import os
import signal
import subprocess
import threading
from pathlib import Path

import pytest

import hamfile
from tests.remote.samples import BAD, DATA, GOOD, damaged
from tests.support import HAMFILE, KIB, MIB, make_file, noise, run, run_json


@pytest.mark.slow
def test_a_file_goes_to_a_bucket_and_comes_back_into_the_current_folder(bucket):
    url, file = f"{bucket.url}/deep/a b.ham", make_file(Path("original"), DATA)
    run("encode", file, "-o", url, "--rm")
    assert not file.exists()
    assert run_json("info", url)[0][0]["size"] == len(DATA)
    run("decode", url)
    assert Path("a b").read_bytes() == DATA


def test_an_object_is_overwritten_only_when_forced(bucket):
    url, source = bucket.put("a.ham", b"mine"), bucket.put("b.ham", BAD)
    with pytest.raises(FileExistsError):
        hamfile.repair(source, output=url)
    with pytest.raises(hamfile.HamfileError, match="overwrite the input"):
        hamfile.repair(source, output=source, force=True)
    assert bucket.get("a.ham") == b"mine"
    hamfile.repair(source, output=url, force=True)
    assert (bucket.get("a.ham"), bucket.get("b.ham")) == (GOOD, BAD)


@pytest.mark.parametrize("size", [10, 9 * MIB])
def test_an_object_that_appears_at_the_last_moment_is_not_overwritten(bucket, proxy, size):
    def rival(request):
        if "If-None-Match" in request.headers:
            bucket.put("a.ham", b"theirs")

    proxy.fault = rival
    with pytest.raises(FileExistsError), hamfile.open(f"{bucket.url}/a.ham", "xb") as file:
        file.write(bytes(size))
    assert bucket.get("a.ham") == b"theirs"


@pytest.mark.slow
def test_reading_takes_few_requests_and_a_seek_fetches_one_stripe(bucket, proxy, monkeypatch):
    monkeypatch.setattr("hamfile.patrol.turn.worker.SLICE_SECONDS", 3600)  # a pause opens it anew
    url, data = f"{bucket.url}/a.ham", noise(MIB) * 24
    with hamfile.open(url, "wb", burst=512 * KIB) as file:
        file.write(data)
    assert proxy.count("PUT") == 4
    proxy.reset()
    assert hamfile.verify(url).status == "clean"
    assert proxy.count("GET") <= 12
    assert proxy.sent < 1.05 * len(bucket.get("a.ham"))
    proxy.reset()
    with hamfile.open(url) as file:
        file.seek(13 * MIB)
        assert file.read(100) == data[13 * MIB :][:100]
    assert 4 * MIB < proxy.sent < 5.2 * MIB


@pytest.mark.slow
@pytest.mark.parametrize("size", [300 * KIB, 8 * MIB])
def test_repair_keeps_what_describes_the_object(bucket, size):
    good = hamfile.encode(noise(size))
    kept = {
        "Metadata": {"owner": "ada"},
        "ContentType": "application/x-ham",
        "CacheControl": "no-cache",
        "StorageClass": "STANDARD_IA",
    }
    url = bucket.put("a.ham", damaged(good), Tagging="shelf=a%20b", **kept)
    assert hamfile.repair(url).status == "repaired"
    assert bucket.get("a.ham") == good
    assert kept.items() <= bucket.ask("head_object", "a.ham").items()
    assert bucket.ask("get_object_tagging", "a.ham")["TagSet"] == [{"Key": "shelf", "Value": "a b"}]


@pytest.mark.parametrize("moment", ["GET", "tagging", "PUT"])
def test_repair_leaves_an_object_that_changed_meanwhile(bucket, proxy, moment):
    def rival(request):
        if request.method == moment or moment in request.path:
            bucket.put("a.ham", b"newer")

    url = bucket.put("a.ham", BAD)
    proxy.fault = rival
    assert hamfile.repair(url).status == "busy"
    assert bucket.get("a.ham") == b"newer"


def test_repair_works_where_the_service_has_no_conditional_write(bucket, proxy):
    url = bucket.put("a.ham", BAD)
    proxy.fault = lambda each: 501 if each.method == "PUT" and "If-Match" in each.headers else None
    assert hamfile.repair(url).status == "repaired"
    assert bucket.get("a.ham") == GOOD


def test_a_remote_copy_gives_what_a_local_file_has_lost(bucket):
    file = make_file(Path("a.ham"), damaged(GOOD, size=100 * KIB))
    assert hamfile.repair(file).status == "uncorrectable"
    copy = bucket.put("a.ham", damaged(GOOD, 150 * KIB, 100 * KIB))
    assert hamfile.repair(file, copies=[copy]).status == "repaired"
    assert file.read_bytes() == GOOD


@pytest.mark.parametrize("step", ["partNumber=2", "complete"])
def test_a_failed_upload_leaves_nothing(bucket, proxy, step):
    def fault(request):
        completing = request.method == "POST" and "uploadId" in request.path
        return "drop" if step in request.path or (step == "complete" and completing) else None

    proxy.fault = fault
    with (
        pytest.raises(hamfile.HamfileError, match="cannot be reached"),
        hamfile.open(f"{bucket.url}/a.ham", "wb") as file,
    ):
        file.write(bytes(9 * MIB))
    assert bucket.is_empty()


@pytest.mark.slow
def test_an_interrupted_upload_leaves_nothing(bucket, proxy):
    under_way = threading.Event()
    proxy.fault = lambda each: (under_way.set() or "silence") if "Number=2" in each.path else None
    make_file(Path("a"), bytes(9 * MIB))
    with subprocess.Popen([HAMFILE, "encode", "a", "-o", f"{bucket.url}/a.ham"]) as process:
        assert under_way.wait(60) and not bucket.is_empty()
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert bucket.is_empty()


def test_parts_grow_within_the_limits_and_one_too_many_is_refused(bucket, monkeypatch):
    from hamfile.disk.remote import s3

    sizes = [s3.part_size(number) for number in range(s3.MAX_PARTS)]
    assert min(sizes) >= 5 * MIB and max(sizes) <= 5 << 30 and 3.8 < sum(sizes) / 2**40 < 5
    monkeypatch.setattr(s3, "MAX_PARTS", 1)
    with (
        pytest.raises(hamfile.HamfileError, match="too large"),
        hamfile.open(f"{bucket.url}/a.ham", "wb") as file,
    ):
        file.write(bytes(9 * MIB))
    assert bucket.is_empty()


@pytest.mark.parametrize("scheme", ["memory", "file"])
def test_other_file_systems_hold_containers_too(tmp_path, scheme):
    fs = pytest.importorskip("fsspec").filesystem(scheme)
    prefix, store = f"{scheme}://{tmp_path.as_posix()}/tree", tmp_path / "store"
    fs.makedirs(f"{prefix}/deep")
    with hamfile.open(f"{prefix}/deep/a[1].ham", "wb") as file:
        file.write(DATA)
    with pytest.raises(KeyError), hamfile.open(f"{prefix}/b.ham", "wb"):
        raise KeyError
    assert [name.partition("/tree/")[2] for name in fs.find(prefix)] == ["deep/a[1].ham"]
    fs.pipe_file(f"{prefix}/deep/a[1].ham", BAD)
    assert [each.status for each in hamfile.scrub(prefix, store=store)] == ["repaired"]
    assert fs.cat_file(f"{prefix}/deep/a[1].ham") == GOOD
    assert not list(hamfile.scrub(prefix, store=store, older_than=3600))
    assert len(fs.find(prefix)) == 1


def test_a_local_file_whose_name_looks_like_a_url_is_that_file(proxy):
    make_file(Path("s3:/me:x@b/a.ham"), BAD)
    assert run_json("repair", "s3://me:x@b/a.ham")[0][0]["path"] == "s3://me:x@b/a.ham"
    run("decode", "s3://me:x@b/a.ham")
    assert Path("s3:/me:x@b/a").read_bytes() == DATA
    assert os.listdir() == ["s3:"] and not proxy.requests
