"""The package as a whole: what it imports, and what it exposes."""

import ast
import subprocess
import sys
import textwrap
from pathlib import Path

import pcs_array as pcs

OPTIONAL = [
    "torch",
    "cupy",
    "sklearn",
    "matplotlib",
    "tqdm",
    "pandas",
    "polars",
    "dask",
    "zarr",
    "h5py",
    "pyarrow",
    "xarray",
    "anndata",
    "bed_reader",
    "narwhals",
]
# A stage may import only those before it.
STAGES = [
    "_core", "laws", "_sources", "_inputs", "_families", "_problem", "datasets", "_screening",
    "_solvers", "_tuning", "_model", "_api", "_plots", "sklearn",
]  # fmt: skip


def run(script):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_and_fitting_load_no_optional_dependency():
    loaded = run(f"""
        import sys, pcs_array as pcs
        data = pcs.datasets.make_example(1, seed=0)
        print(pcs.fit(data.X, data.y), file=sys.stderr)
        print([name for name in {OPTIONAL} if name in sys.modules])
    """)
    assert loaded.strip() == "[]"


def test_a_missing_extra_is_named_with_its_install_command():
    messages = run(f"""
        import sys
        class Absent:
            def find_spec(self, name, path, target):
                if name in {OPTIONAL}:
                    raise ModuleNotFoundError(name)
        sys.meta_path.insert(0, Absent())
        import pcs_array as pcs
        data = pcs.datasets.make_example(1, seed=0)
        model = pcs.fit(data.X, data.y)
        for call in (
            lambda: pcs.plot_path(model),
            lambda: __import__("pcs_array.sklearn"),
            lambda: pcs.fit(data.X, data.y, progress=True),
            lambda: model.to("torch"),
        ):
            try:
                call()
            except ImportError as error:
                print(error)
    """)
    for line, extra in zip(
        messages.splitlines(), ["plot", "sklearn", "progress", "torch"], strict=True
    ):
        assert f'pip install ".[{extra}]"' in line


def test_imports_point_backwards_only():
    root = Path(pcs.__file__).parent
    for file in set(root.rglob("*.py")) - {root / "__init__.py"}:
        parts = file.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                stage = (node.module or node.names[0].name).partition(".")[0]
                assert STAGES.index(stage) <= STAGES.index(parts[0]), (file, stage)


def test_only_documented_names_are_public():
    public = {name for name in vars(pcs) if not name.startswith("_")}
    assert public - {"sklearn"} == set(pcs.__all__) - {"__version__"}
    assert all(getattr(pcs, name).__doc__ for name in public)
