"""The page that `--html` writes."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import hamfile
from hamfile.api import activity
from hamfile.store import events
from tests.cli import browser
from tests.living.nights import Calendar, old_files, write
from tests.model.commands import run
from tests.support import has_mode, posix_only, slashed
from tests.support import run as run_installed

PAGE = Path("page.html")
ODD_NAMES = {
    "<img src=x onerror=alert(1)>": "<img src=x onerror=alert(1)>",
    "<!-- &amp; \"'{{ 7 }}": "<!-- &amp; \"'{{ 7 }}",
    "two  spaces": "two  spaces",
    "photo\u202egpj.exe": "photo\\xe2\\x80\\xaegpj.exe",
    "line\nbreak\x1b": "line\\nbreak\\x1b",
    "caf\udce9": "caf\\xe9",
    "\u05e9\u05dc\u05d5\u05dd 1.jpg": "\u05e9\u05dc\u05d5\u05dd 1.jpg",
    "w" * 250: "w" * 250,
}
needs_chromium = pytest.mark.skipif(not browser.CHROMIUM, reason="it needs chromium")


@pytest.fixture(autouse=True)
def calendar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old_files("t", 40, size=20_000)
    hamfile.protect("t", spare="25%")
    return Calendar(monkeypatch)


def markup(*folders, status=0):
    run("status", "-q", *(folders or ["t"]), "--html", PAGE, status=status)
    return PAGE.read_text(encoding="utf-8")


def words(page):
    text = re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page)
    return " ".join(html.unescape(text).split())


def listed(page, title):
    """Return the total that a list gives, and the names in it."""
    found = re.search(rf'(?s)<h4>{title} <span class="total">(.*?)</span>(.*?)</div>', page)
    return found and (found[1], [slashed(each) for each in re.findall('ltr">(.*)</bdi>', found[2])])


def test_it_tells_what_has_happened_and_what_can_come_back(calendar):
    run("damage", "t/0", "--in-place", "--flips", "2", status=0)
    write("t/sub/new")
    write("t/1", 30_000)
    os.rename("t/2", "t/two")
    for name in ("t/3", "t/4"):
        os.unlink(name)
    calendar.night()
    write("t/4", 25_000)
    calendar.night()
    page = markup()
    assert listed(page, "Latest repairs") == ("1", ["0"])
    assert listed(page, "Added") == ("2", ["4", "sub/new"])
    assert listed(page, "Changed") == ("1", ["1"])
    assert listed(page, "Moved") == ("1", ["two"])
    assert sorted(listed(page, "Deleted, and can be restored")[1]) == ["3", "4"]
    room = re.search("a loss of (.*) can", run("status", "t").out)[1]
    assert f"Room in the spare {room} " in words(page)
    assert re.findall(r'"column"><span class="number">(\d+)', page).count("1") == 1
    calendar.night(after=31)
    page = markup()
    assert "No file was added, changed or deleted" in page and listed(page, "Latest repairs")


def test_a_deleted_file_is_called_restorable_only_if_it_is(calendar):
    hamfile.protect("t", spare=0)
    write("t/tiny", 100)
    calendar.night()
    for name in ("t/tiny", "t/0"):
        os.unlink(name)
    calendar.night()
    page = markup()
    assert listed(page, "Deleted, and can be restored") == ("1", ["tiny"])
    assert listed(page, "Deleted, and cannot be restored") == ("1", ["0"])
    run("repair", "--restore", "t")
    assert Path("t/tiny").exists() and not Path("t/0").exists()


def test_its_commands_work_from_any_folder(monkeypatch):
    os.unlink("t/0")
    run("scrub", "t", status=2)
    page = markup("t", "nowhere", status=2)
    assert "2 of 2 folders need you" in page and "check the path" in page
    assert f"hamfile repair --restore {os.path.abspath('t')}" in words(page).replace('"', "")


def test_its_lists_are_cut_at_ten_and_say_how_many_more_there_are(calendar, monkeypatch):
    old_files("t/more", 10)
    calendar.night()
    page = markup()
    assert listed(page, "Added")[0] == "10" and " more:" not in page
    old_files("t/most", 1)
    calendar.night()
    assert len(listed(markup(), "Added")[1]) == 10 and "And 1 more:" in markup()
    for module in (events, activity):
        monkeypatch.setattr(module, "MOST_EVENTS", 50)
    old_files("t/flood", 100)
    calendar.night()
    assert listed(markup(), "Added")[0] == "50 or more"
    assert len(markup()) < 1.1 * len(page)


@pytest.mark.parametrize("place", ["t/status.html", "t/[a] #1 !.html", "t/.hamfile/status.html"])
@pytest.mark.parametrize("folder", ["t", "other"])
def test_in_a_protected_folder_it_is_never_a_new_or_edited_file(calendar, place, folder):
    hamfile.protect(write("other/a").parent)
    for _ in range(2):
        run("status", folder, "--html", place, status=0)
        calendar.assert_quiet()
    assert hamfile.status("t").files == 40
    assert {event.event for event in hamfile.log("t")} == {"pass"}


def test_it_is_left_out_of_a_store_that_is_elsewhere():
    hamfile.protect(write("other/a").parent, store="store")
    run("status", "other", "--store", "store", "--html", "other/index.html", status=0)
    assert list(run("scrub", "--json", "other", "--store", "store").reports) == ["other/a"]


@pytest.mark.parametrize("name", ["t/0", "t/mine.html", "notes.txt", "t/.hamfile/store.json"])
def test_it_takes_the_place_of_no_file_of_the_users(name):
    for each in ("t/mine.html", "notes.txt"):
        write(each)
    hamfile.protect("t")
    before = Path(name).read_bytes()
    result = run("status", "t", "--html", name, status=4)
    assert "give --html another name" in result.err and "no known problems" in result.out
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize("name", ["nowhere/page.html", "t", "-"])
def test_a_page_that_cannot_be_written_is_an_error_and_costs_the_scrub_nothing(name):
    run("damage", "t/0", "--in-place", "--flips", "1", status=0)
    assert f"hamfile: {name}: " in run("scrub", "t", "--html", name, status=4).err
    assert hamfile.status("t").repairs == 1 and hamfile.status("t").last_pass


@pytest.mark.parametrize("command", ["scrub", "status", "schedule"])
def test_it_is_not_written_to_a_url(command):
    assert b"URL" in run_installed(command, "t", "--html", "memory://page.html", status=4).stderr


def test_a_scrub_writes_what_it_has_just_found():
    os.unlink("t/7")
    run("scrub", "-q", "t", "--html", PAGE, status=2)
    page = PAGE.read_text(encoding="utf-8")
    assert listed(page, "Problems") == ("1", ["7"]) and "Missing, but can be rebuilt" in page


@posix_only("modes, and replacing a file that is open")
def test_it_is_replaced_whole_is_for_all_to_read_and_keeps_a_mode_that_it_was_given():
    umask = os.umask(0o077)
    try:
        first = markup()
    finally:
        os.umask(umask)
    assert has_mode(PAGE, 0o644)
    PAGE.chmod(0o640)
    with PAGE.open(encoding="utf-8") as being_served:
        assert markup("t", "nowhere", status=4) != first
        assert being_served.read() == first
    assert has_mode(PAGE, 0o640) and sorted(os.listdir()) == ["page.html", "t"]


@pytest.fixture
def eventful(calendar):
    """Write a page on which odd names are in several lists, and each kind of state appears."""
    folder = "<b>&\udcff"
    for name in ODD_NAMES:
        write(f"{folder}/{name}", 20_000)
        write(f"t/{name}")
    hamfile.protect(folder)
    for name in ODD_NAMES:
        os.unlink(f"{folder}/{name}")
    write(f"{folder}/new")
    run("scrub", folder, status=2)
    run("damage", "t/0", "--in-place", "--flips", "2", status=0)
    calendar.night()
    hamfile.protect(write("open/a").parent)
    write("open/a", 3000)
    run("scrub", "open", status=1)
    markup("t", folder, "open", "nowhere", status=2)


@pytest.mark.slow
@posix_only("chromium")
@needs_chromium
def test_a_browser_shows_names_as_text_fits_a_phone_and_fetches_nothing(eventful, tmp_path):
    phone, desktop, asked = browser.probe(tmp_path)
    assert asked == {"/page.html"}
    assert not re.search(r"https?:|url\(|@import|<script", PAGE.read_text(encoding="utf-8"))
    for view in (phone, desktop):
        assert all(view["names"].count(shown) >= 2 for shown in ODD_NAMES.values())
        assert "<b>&\\xff" in view["names"] and not {"img", "b", "script"} & {*view["tags"]}
        assert view["overflow"] == 0
        assert min(map(browser.contrast, view["colours"])) >= 4.5
    assert browser.luminance(desktop["ground"]) < 0.1 < 0.8 < browser.luminance(phone["ground"])


@pytest.mark.slow
@posix_only("chromium")
@needs_chromium
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="it needs pdftotext")
def test_on_paper_each_sheet_is_dated_and_nothing_is_cut_off(eventful, tmp_path):
    with browser.serving(tmp_path) as (address, _):
        browser.chromium("--print-to-pdf=page.pdf", "--no-pdf-header-footer", f"{address}/{PAGE}")
    text = subprocess.check_output(["pdftotext", "-raw", "page.pdf", "-"], encoding="utf-8")
    sheets = text.split("\f")[:-1]
    assert len(sheets) > 1 and all("Fixity report, 20" in sheet for sheet in sheets)
    assert "XXH3-128" in text and "".join(text.split()).count("w" * 250) >= 2


def test_the_folders_that_need_something_come_first():
    page = markup("t", "nowhere", status=4)
    assert re.findall('<h2>.*ltr">(.*)</bdi>', page) == ["nowhere", "t"]


def test_a_lean_store_is_called_that_and_is_not_well_without_its_spare():
    old_files("lean", 20, size=140_000)
    run("protect", "lean", "--lean", "--spare", "10%", status=0)
    assert "The store is lean" in markup("lean") and "store is lean" in run("status", "lean").out
    assert "store is lean" not in markup()
    shutil.rmtree("lean/.hamfile/spare")
    assert "can be found and not yet repaired" in markup("lean", status=1)
