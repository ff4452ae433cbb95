import ast
import subprocess
import sys
from pathlib import Path

import hamfile

PACKAGE = Path(hamfile.__file__).parent
LAYERS = [
    "memory",
    "urls",
    "report",
    "errors",
    "hamming",
    "format",
    "streams",
    "disk",
    "jobs",
    "patrol",
    "api",
    "cli",
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hamfile."):
            yield node.module.split(".")[1]


def test_each_layer_imports_only_from_those_before_it():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            allowed = LAYERS[: LAYERS.index(layer) + 1]
            assert set(imported_layers(path)) <= set(allowed), path


def test_checking_one_file_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.ham").write_bytes(hamfile.encode(b"a"))
    command = [sys.executable, "-X", "importtime", "-m", "hamfile", "verify", "a.ham"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "bitarray" in loaded
    heavy = {
        "tqdm",
        "sqlite3",
        "pathspec",
        "prometheus_client",
        "fsspec",
        "dask",
        "multiprocessing",
    }
    assert not loaded & heavy
