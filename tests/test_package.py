"""The package as a whole: what it imports, and what it exposes."""

import ast
import subprocess
import sys
import textwrap
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pcs_array as pcs

PACKAGE = Path(pcs.__file__).parent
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
    "_core",
    "laws",
    "_sources",
    "_inputs",
    "_families",
    "_problem",
    "datasets",
    "_screening",
    "_solvers",
    "_tuning",
    "_discovery",
    "_model",
    "_api",
    "_plots",
    "sklearn",
]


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
    extras = ["plot", "sklearn", "progress", "torch"]
    for line, extra in zip(messages.splitlines(), extras, strict=True):
        assert f'pip install ".[{extra}]"' in line


def module_name(file, root):
    parts = file.relative_to(root.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def imported_by(file, root, modules):
    """Yield what a file imports anywhere: in functions and under TYPE_CHECKING too."""
    package = ".".join(file.parent.relative_to(root.parent).parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                submodule = f"{origin}.{alias.name}"
                yield submodule if submodule in modules else origin


def import_graph(root):
    """Map each module of the package at `root` to those of its modules that it imports."""
    files = {module_name(file, root): file for file in sorted(root.rglob("*.py"))}
    return {
        module: sorted(files.keys() & imported_by(file, root, files))
        for module, file in files.items()
    }


def import_circle(root):
    """Return modules that import each other in a circle, or an empty list."""
    try:
        TopologicalSorter(import_graph(root)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def stage_of(module):
    """The package's own __init__ comes after all stages."""
    parts = module.split(".")
    return STAGES.index(parts[1]) if len(parts) > 1 else len(STAGES)


def test_imports_point_backwards_only():
    for module, imports in import_graph(PACKAGE).items():
        for imported in imports:
            assert stage_of(imported) <= stage_of(module), f"{module} imports {imported}"


def test_no_modules_import_each_other_in_a_circle():
    assert import_circle(PACKAGE) == []


@pytest.mark.parametrize(
    "closing",
    [
        "from .first import thing",
        "from . import first",
        "from ..folder.first import thing",
        "import planted.folder.first",
        "from planted.folder import first",
        "def late():\n    from .first import thing",
        "if TYPE_CHECKING:\n    from .first import thing",
    ],
)
def test_a_planted_circle_is_noticed(closing, tmp_path):
    root = tmp_path / "planted"
    folder = root / "folder"
    (folder / "second").mkdir(parents=True)
    (root / "__init__.py").touch()
    (folder / "__init__.py").touch()
    (folder / "first.py").write_text("from .second import thing")
    (folder / "second" / "__init__.py").write_text("from ..third import thing")
    (folder / "third.py").write_text("import math")
    assert import_circle(root) == []

    (folder / "third.py").write_text(closing)
    expected = {f"planted.folder.{name}" for name in ("first", "second", "third")}
    assert set(import_circle(root)) == expected


def test_only_documented_names_are_public():
    public = {name for name in vars(pcs) if not name.startswith("_")}
    assert public - {"sklearn"} == set(pcs.__all__) - {"__version__"}
    assert all(getattr(pcs, name).__doc__ for name in public)


def test_no_line_is_packed_with_several_ideas():
    packed = []
    for file in Path(pcs.__file__).parent.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        packed += [
            (file.name, word) for word in ("fmt: skip", "fmt: off", "locals()") if word in text
        ]
        packed += [
            (file.name, node.lineno)
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.Assign)
            and isinstance(node.targets[0], ast.Tuple)
            and isinstance(node.value, ast.Tuple)
        ]
    assert packed == []
