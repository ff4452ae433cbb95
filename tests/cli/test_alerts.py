import json
import os
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hamfile.api.run import Goal, Options, Run
from hamfile.cli import alerts, scrub
from hamfile.cli.reporter import Reporter
from hamfile.report import missing
from tests.patrol.trees import Tree, add_file, edit
from tests.support import WINDOWS, rot, run


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tree.protected(tmp_path / ("a %s $HOME {c}" if WINDOWS else 'a "b" \\ %s $HOME\n{c}'))


def measure(tree, *options, status=0):
    run("scrub", tree.root, "--metrics", "metrics", *options, status=status)
    values = {}
    for family in text_string_to_metric_families(Path("metrics").read_text()):
        for sample in family.samples:
            assert (sample.labels["root"], sample.timestamp) == (str(tree.root), None)
            values[sample.labels.get("status") or sample.name.removeprefix("hamfile_")] = (
                sample.value
            )
    return values


def test_the_metrics_count_files_problems_and_repairs(tree):
    rot(tree / "a")
    (tree / "b").unlink()
    add_file(tree / "new", 1)
    expected = {
        "scrub_exit_status": 2,
        "protected_files": 4,
        "protected_bytes": 80_000,
        "unprotected_files": 1,
        "missing": 1,
        "edited": 0,
        "repairs_total": 1,
        "corrected_bits_total": 8,
    }
    for _ in range(2):
        assert measure(tree, status=2).items() >= expected.items()


def test_only_a_complete_pass_moves_its_metric(tree):
    name = "last_pass_timestamp_seconds"
    assert measure(tree, "--for", "0")[name] == 0
    complete = measure(tree)[name]
    assert measure(tree, "--for", "0")[name] == complete > 0


def test_a_run_that_finds_no_disk_still_writes_its_status(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert measure(Tree(tmp_path / "gone"), status=4)["scrub_exit_status"] == 4


def test_metrics_that_cannot_be_written_are_a_problem_for_the_alarm(tree):
    run("scrub", tree.root, "--metrics", "no/metrics", "--on-error", "cat > told", status=4)
    assert "no/metrics" in Path("told").read_text()


def test_the_alarm_gets_the_problems_and_the_summary_on_its_input(tree):
    rot(tree / "a")
    run("scrub", tree.root, "--on-error", "cat > told")
    assert not os.path.exists("told")
    edit(tree / "a", b"new")
    result = run("scrub", tree.root, "--json", "--on-error", "cat > told && echo told", status=1)
    problem, summary = map(json.loads, Path("told").read_text().splitlines())
    assert (problem["path"], problem["status"]) == (str(tree / "a"), "edited")
    assert summary["exit_status"] == 1
    assert len(result.stdout.splitlines()) == 5


def test_an_alarm_that_fails_is_reported_and_leaves_the_status(tree):
    (tree / "a").unlink()
    assert b"status 7" in run("scrub", tree.root, "--on-error", "exit 7", status=2).stderr


def test_a_long_pass_raises_the_alarm_before_its_end(tree, monkeypatch):
    monkeypatch.setattr(alerts, "_BETWEEN_BULLETINS", -1)
    (tree / "a").unlink()
    scrub.command.main([str(tree.root), "-q", "--on-error", "cat >> told"], standalone_mode=False)
    problem, summary = map(json.loads, Path("told").read_text().splitlines())
    assert (problem["status"], summary["files"]) == ("missing", 1)


def test_the_page_has_what_the_scrub_has_just_found(tree):
    (tree / "sub/c").unlink()
    run("scrub", tree.root, "--html", "page.html", status=2)
    page = Path("page.html").read_text("utf-8")
    assert "it is missing" in page and "running now" not in page


def test_a_page_that_cannot_be_written_is_a_problem(tree):
    run("scrub", tree.root, "--html", "no/page.html", "--notify", "cat > told", status=4)
    assert "page.html" in Path("told").read_text("utf-8")


@pytest.mark.parametrize("problems", [10_000, 10_001])
def test_the_alarm_gets_ten_thousand_reports_and_the_summary_counts_all(problems):
    outlets = alerts.Outlets(None, None, "cat > alarm", None, None)
    reporter = Reporter("scrub", quiet=True, as_json=False)
    with alerts.Alerts(outlets, ["t"], None, reporter) as alarm:
        for number in range(problems):
            report = missing(f"t/{number}")
            reporter.add(report, show=not alarm.is_news(report))
        alarm.publish(Run(["t"], Options(Goal.SCRUB)))
    *reports, summary = map(json.loads, Path("alarm").read_text(encoding="utf-8").splitlines())
    assert (len(reports), summary["files"]) == (10_000, problems)
