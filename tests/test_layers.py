import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hamfile
from hamfile.patrol.options import Options

PACKAGE = Path(hamfile.__file__).parent
LAYERS = [
    *(
        "memory",
        "printable",
        "urls",
        "quantities",
        "report",
        "progress",
        "errors",
        "hamming",
        "format",
        "streams",
        "disk",
        "files",
    ),
    *("store", "workers", "patrol", "spare", "api", "cli"),
]


def imported_names(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imported_layers(source, package):
    for top, _, rest in (name.partition(".") for name in imported_names(source, package)):
        if top == "hamfile" and rest != "__version__":
            layer = rest.partition(".")[0]
            yield layer if layer in LAYERS else "api"  # the package itself offers the API


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("import hamfile.store.store", "store"),
        ("from hamfile import cli", "cli"),
        ("from hamfile import protect", "api"),
        ("import hamfile", "api"),
        ("from ..patrol import run", "patrol"),
        ("def late():\n    from hamfile.cli.text import size", "cli"),
    ],
)
def test_every_form_of_import_is_seen(source, layer):
    assert list(imported_layers(source, "hamfile.disk")) == [layer]


def test_each_layer_imports_only_from_those_before_it():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if not parts[1].startswith("__"):
            allowed = {*LAYERS[: LAYERS.index(parts[1]) + 1]}
            if path.name == "dask.py":
                allowed.add("api")  # a worker imports the package to compare its version
            assert set(imported_layers(path.read_text(), ".".join(parts[:-1]))) <= allowed, path


def imports_of(path):
    """Return what a module imports anywhere in it, with each name that is taken from a module."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    return set(imported_names(path.read_text(encoding="utf-8"), package))


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def modules_in(folder):
    paths = sorted((PACKAGE / folder).rglob("*.py"))
    assert paths
    return {path.relative_to(PACKAGE).as_posix(): path for path in paths}


def test_there_is_no_circle_of_imports():
    """Those within functions, and those only for the type checker, count too."""
    modules = {module_name(path): path for path in PACKAGE.rglob("*.py")}

    def home_of(name):
        return name if name in modules else name.rpartition(".")[0]

    graph = {
        name: set(map(home_of, imports_of(path))) & modules.keys() - {name, "hamfile"}
        for name, path in modules.items()
    }
    assert "hamfile.patrol.plan.moves" in graph["hamfile.patrol.survey"]
    TopologicalSorter(graph).prepare()


def test_the_plan_can_reach_no_disk_database_or_clock():
    values = (
        *("collections", "enum", "typing", "math", "itertools", "hamfile.report"),
        *("hamfile.patrol.plan", "hamfile.patrol.model", "hamfile.patrol.policy"),
        *("hamfile.patrol.options.Goal", "hamfile.patrol.task.Task", "hamfile.files.verdict"),
        *("hamfile.files.file.Stamp", "hamfile.format.geometry"),
        *(f"hamfile.store.ledger.{name}" for name in ("Accepted", "Hold", "Ledger")),
        *("hamfile.store.store.Protection", "hamfile.store.store.key_of"),
        "hamfile.store.periods",
    )
    for name, path in modules_in("patrol/plan").items():
        assert {each for each in imports_of(path) if not each.startswith(values)} == set(), name


def modules_that_match(pattern, *folders):
    found = {name: path for folder in folders for name, path in modules_in(folder).items()}
    return {name for name, path in found.items() if re.search(pattern, path.read_text("utf-8"))}


def test_only_the_snapshot_has_sql_in_the_patrol():
    sql = r"\b(SELECT|INSERT|UPDATE|DELETE|CREATE) |\.execute"
    assert modules_that_match(sql, "patrol") == {"patrol/scan/snapshot.py"}


def test_only_the_policy_reads_the_flags_of_the_options():
    flags = "|".join(name for name, kind in Options.__annotations__.items() if kind is bool)
    assert modules_that_match(rf"\b(_?options|wanted)\.({flags})\b", "patrol", "spare", "api") == {
        "patrol/policy.py"
    }
    readers = modules_that_match(r"\bOptions\b", "patrol", "spare")
    assert readers == {"patrol/options.py", "patrol/policy.py"}


def test_only_apply_moves_or_removes_the_sidecars_of_a_scanned_tree():
    # A worker prunes a file that was named and has no store.
    movers = modules_that_match(r"\b(move|remove)_sidecar\(", "patrol", "spare", "api", "cli")
    assert movers == {"patrol/apply.py", "patrol/turn/protect.py"}


def test_checking_one_file_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.ham").write_bytes(hamfile.encode(b"a"))
    command = [sys.executable, "-X", "importtime", "-m", "hamfile", "verify", "a.ham"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "bitarray" in loaded
    heavy = {
        "tqdm",
        "sqlite3",
        "prometheus_client",
        "fsspec",
        "dask",
        "multiprocessing",
    }
    assert not loaded & heavy


SYSTEM_MODULES = {"ctypes", "fcntl", "grp", "msvcrt", "nt", "posix", "pwd", "resource"}
#: What behaves alike everywhere. All the rest of `os` is to be had from `hamfile.disk.system`.
PORTABLE = {
    *(f"os.path.{name}" for name in ("abspath", "basename", "dirname", "isabs", "join", "split")),
    *(f"os.path.{name}" for name in ("normcase", "normpath", "samestat", "splitext")),
    *(f"os.{name}" for name in ("O_CREAT", "O_EXCL", "O_RDONLY", "O_RDWR", "O_WRONLY")),
    *(
        f"os.{name}"
        for name in ("F_OK", "R_OK", "W_OK", "X_OK", "SEEK_CUR", "SEEK_END", "SEEK_SET")
    ),
    *(f"os.{name}" for name in ("PathLike", "stat_result", "curdir", "devnull", "environ", "sep")),
    *(f"os.{name}" for name in ("_exit", "cpu_count", "get_terminal_size", "getcwd", "getpid")),
    *(f"os.{name}" for name in ("dup", "dup2", "lseek", "strerror", "urandom")),
}
FORKING = ("disk/forking.py", "disk/second_process.py")
ALSO_ALLOWED = {
    "cli/programs.py": {"os.path.expanduser"},
    "api/arguments.py": {"os.fsdecode"},  # a caller's own path
    "api/containers.py": {"os.fsdecode"},
    "api/files.py": {"os.fsdecode"},
    "cli/main.py": {"open", "os.open"},  # of os.devnull
    "disk/__init__.py": {"sys.platform", "hamfile.disk.posix", "hamfile.disk.windows"},
    "disk/names.py": {"os.path.relpath"},
    "patrol/turn/rescue.py": {"os.readlink", "os.symlink"},
    "printable.py": {"os.fsencode"},
    "urls.py": {"os.path.lexists"},
    "workers/pool.py": {"open", "os.open"},  # of pipes, and of os.devnull
}


def system_specific(source):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = [ast.unparse(node)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "open":
            yield "open"
        for name in names:
            side = re.match(r"hamfile\.disk\.(posix|windows)|sys\.platform", name)
            of_os = re.fullmatch(r"os\.(path\.\w+|(?!path)\w+)", name) and name not in PORTABLE
            is_module = not isinstance(node, ast.Attribute) and name.split(".")[0] in SYSTEM_MODULES
            if side or of_os or is_module:
                yield side[0] if side else name


@pytest.mark.parametrize(
    "source",
    [
        "import fcntl",
        "from os import stat",
        "from hamfile.disk.posix import lock",
        "if sys.platform == 'win32': pass",
        "os.name == 'nt'",
        "os.path.isfile(path)",
        "open(path)",
    ],
)
def test_every_way_of_going_round_the_system_module_is_seen(source):
    assert list(system_specific(source))


def test_only_the_two_sides_of_the_system_module_know_the_system():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith(("disk/posix.py", "disk/windows/", *FORKING)):
            uses = set(system_specific(path.read_text(encoding="utf-8")))
            found[name] = uses - ALSO_ALLOWED.get(name, set())
    assert {name: uses for name, uses in found.items() if uses} == {}
