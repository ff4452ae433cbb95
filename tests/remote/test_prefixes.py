import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import hamfile
from tests.remote.samples import BAD, GOOD, damaged
from tests.support import KIB, MIB, noise, run, run_json


def statuses(reports):
    return {report.path.split("/", 3)[3]: report.status for report in reports}


@pytest.mark.slow
def test_the_command_heals_a_damaged_bucket_and_remembers(bucket):
    objects = {"p/a.ham": BAD, "p/x//é ?#.ham": BAD, "p/bare": BAD, "p/good.ham": GOOD}
    for key, data in {**objects, "p/notes.txt": b"plain", "p/x/": b"", "pq.ham": BAD}.items():
        bucket.put(key, data)
    where = f"{bucket.url}/p", "--store", "history"
    _, summary = run_json("scrub", *where)
    assert summary["statuses"] == {"repaired": 3, "clean": 1, "unprotected": 1}
    assert {bucket.get(key) for key in objects} == {GOOD} and bucket.get("pq.ham") == BAD
    assert run_json("status", *where)[1]["repairs"] == 3


def test_only_what_is_old_or_has_changed_is_due(bucket):
    for key in "abc":
        bucket.put(f"{key}.ham", BAD)
    assert len(list(hamfile.scrub(bucket.url, store="history"))) == 3
    bucket.put("b.ham", hamfile.encode(b"other"))
    bucket.put("d.ham", GOOD)
    due = hamfile.scrub(bucket.url, store="history", older_than=3600)
    assert statuses(due) == {"b.ham": "clean", "d.ham": "clean"}


def test_a_deleted_object_is_missing_until_it_is_pruned(bucket):
    url, _ = bucket.put("a.ham", GOOD), bucket.put("b.ham", GOOD)
    assert statuses(hamfile.scrub(url, store="history")) == {"a.ham": "clean"}
    bucket.ask("delete_object", "a.ham")
    found = statuses(hamfile.scrub(bucket.url, store="history"))
    assert found == {"a.ham": "missing", "b.ham": "clean"}
    assert hamfile.verify(url, store="history").status == "missing"
    hamfile.protect(url, store="history", prune=True)
    assert statuses(hamfile.scrub(bucket.url, store="history")) == {"b.ham": "clean"}


def test_a_scrub_goes_on_inside_a_large_object(bucket, proxy):
    bucket.put("a.ham", hamfile.encode(noise(2 * MIB), burst=64 * KIB))
    for runs in range(1, 10):  # noqa: B007
        if reports := list(hamfile.scrub(bucket.url, store="history", duration=0)):
            break
    assert runs == 4 and statuses(reports) == {"a.ham": "clean"}


def test_a_prefix_is_verified_and_repaired_without_a_store(bucket):
    bucket.put("p/a.ham", BAD)
    bucket.put("p/skip/b.ham", damaged(GOOD, size=200 * KIB))
    prefix = f"{bucket.url}/p/"
    assert hamfile.verify(prefix).status == "uncorrectable"
    assert hamfile.verify(prefix, exclude=["skip/"]).status == "repairable"
    with pytest.raises(hamfile.HamfileError, match="no store"):
        hamfile.verify(prefix, store="history")
    run("repair", prefix, "-o", "copy.ham", status=3)
    assert bucket.get("p/a.ham") == BAD
    assert hamfile.repair(prefix, exclude=["b.*"]).status == "repaired"
    assert bucket.get("p/a.ham") == GOOD and not list(Path().iterdir())


@pytest.mark.slow
def test_a_listing_of_several_pages_is_complete_or_else_an_error(bucket, proxy):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    for number in range(1100):  # far quicker than through the server
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(bucket.name, f"{number}.txt", b"")
    bucket.put("z.ham", BAD)
    choices = {"store": "history", "exclude": ["*.txt"]}
    assert statuses(hamfile.scrub(bucket.url, **choices)) == {"z.ham": "repaired"}
    proxy.fault = lambda request: "drop" if "continuation" in request.path else None
    with pytest.raises(hamfile.HamfileError, match="cannot be reached"):
        next(hamfile.scrub(bucket.url, **choices))
    _, summary = run_json("status", bucket.url, "--store", "history", status=4)
    assert summary["statuses"] == {"repaired": 1, "error": 1}  # the prefix; no object is missing
    assert "cannot be reached" in summary["last_error"]


@pytest.mark.slow
def test_other_processes_can_do_the_work(bucket):
    for key in "ab":
        bucket.put(f"{key}.ham", BAD)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        reports = list(hamfile.scrub(bucket.url, store="history", executor=pool))
    assert statuses(reports) == {"a.ham": "repaired", "b.ham": "repaired"}
    assert bucket.get("b.ham") == GOOD


def test_a_store_serves_one_prefix(bucket):
    bucket.put("p/a.ham", GOOD)
    bucket.put("q/a.ham", GOOD)
    assert len(list(hamfile.scrub(f"{bucket.url}/p", store="history"))) == 1
    for other in (f"{bucket.url}/q", "."):
        with pytest.raises(hamfile.HamfileError, match="it is not in s3://"):
            next(hamfile.scrub(other, store="history"))
