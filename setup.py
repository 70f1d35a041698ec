import compileall
import os
import re
import sys
import sysconfig
from collections import defaultdict
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "mpc_localization"
NODES = (
    "mpc_estimator",
    "mpc_localizer",
    "mpc_tracker",
    "radio_bridge",
    "robot_simulator",
    "sounder_simulator",
    "wifi_localizer",
    "wifi_scanner",
    "wifi_simulator",
)
# ROS comes from tools/install_ros.py: an extra could lay its wheels over a real installation.
FEATURES = {
    "bags": ["rosbags>=0.11"],
    "dxf": ["ezdxf"],
    "dask": ["dask[distributed]"],
    "lab": ["scikit-rf>=1", "h5py", "csiread>=1.4"],
}
ALL_FEATURES = [requirement for group in FEATURES.values() for requirement in group]
TEST_TOOLS = ["pytest<9", "pytest-timeout", "pytest-xdist>=3.8", "hypothesis", "psutil"]

HOW_TO_BUILD = (
    "mpc_localization needs a C compiler, Python's headers and Cython to be built, and {}.\n"
    "On Ubuntu: sudo apt install gcc python3-dev cython3, or with ROS: rosdep install."
)
CHECKS_BOUNDS = bool(os.environ.get("MPC_LOCALIZATION_BOUNDSCHECK"))
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "boundscheck": CHECKS_BOUNDS,
    "wraparound": False,
    "initializedcheck": False,
    "binding": False,
    "auto_pickle": False,
}
# Sums may be reordered, so that they are vectorised; NaN and infinity keep their meaning.
# Nothing here ties the build to this processor.
FLAGS = [
    *("-O2", "-ftree-vectorize", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math"),
    *("-fassociative-math", "-fno-signed-zeros", "-DCYTHON_CCOMPLEX=0"),
    "-DCYTHON_CLINE_IN_TRACEBACK=0",
]
SOURCES = sorted(Path(NAME).rglob("*.py"))
COMPILED = [path for path in SOURCES if f"\nfrom {NAME}.compiled import " in path.read_text("utf8")]


def module_name(path: Path) -> str:
    return ".".join(path.with_suffix("").parts)


def stage(folder: Path) -> None:
    """Copy the compiled modules to where Cython reads them.

    In the copies, an import from a module with a .pxd is a ``cimport``. Ubuntu 22.04's Cython has
    no way to say that in Python's syntax.
    """
    declared = sorted(Path(NAME).rglob("*.pxd"))
    imports = re.compile(rf"^from ({'|'.join(map(module_name, declared))}) import ", re.M)
    texts = {path: "" for path in SOURCES if path.name == "__init__.py"}
    texts |= {path: path.read_text("utf8") for path in declared}
    for path in COMPILED:
        texts[path.with_suffix(".pyx")] = imports.sub(r"from \1 cimport ", path.read_text("utf8"))
    for path, text in texts.items():
        if not (copy := folder / path).exists() or copy.read_text("utf8") != text:
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_text(text, "utf8")


class BuildCompiled(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or True
        if self.inplace or getattr(self, "editable_mode", False):  # a second time compiles nothing
            self.build_lib = self.build_temp = f"build/{sys.implementation.cache_tag}"

    def build_extensions(self) -> None:
        self.require_compiler()
        try:
            from Cython import __version__ as version
            from Cython.Build import cythonize
        except ImportError:
            sys.exit(HOW_TO_BUILD.format("Cython is missing"))
        base = self.get_finalized_command("build").build_base
        stage(folder := Path(base, f"cython-{version}" + "-checked" * CHECKS_BOUNDS))
        directives = DIRECTIVES if version.startswith("0.") else {**DIRECTIVES, "cpow": True}
        for extension, path in zip(self.extensions, COMPILED, strict=True):
            staged = Extension(extension.name, [str(folder / path.with_suffix(".pyx"))])
            (translated,) = cythonize(staged, compiler_directives=directives, quiet=True)
            extension.sources = translated.sources
        super().build_extensions()

    def require_compiler(self) -> None:
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        (probe := Path(self.build_temp, "probe.c")).write_text("#include <Python.h>\n")
        try:
            self.compiler.compile([str(probe)], self.build_temp)
        except Exception as error:  # its class differs between versions of setuptools
            sys.exit(HOW_TO_BUILD.format(f"a trial failed: {error}"))

    def copy_extensions_to_source(self) -> None:
        super().copy_extensions_to_source()
        suffix = sysconfig.get_config_var("EXT_SUFFIX")
        for built in Path(NAME).rglob(f"*{suffix}"):
            if built.with_name(built.name.replace(suffix, ".py")) not in COMPILED:
                built.unlink()  # it would hide the source of a module that is no longer compiled
        compileall.compile_dir(NAME, quiet=2)  # as pip does for a package that it copies


def shared_files(*folders: str) -> list[tuple[str, list[str]]]:
    targets = defaultdict(list)
    for folder in folders:
        for path in sorted(Path(folder).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                targets[f"share/{NAME}/{path.parent.as_posix()}"].append(path.as_posix())
    return list(targets.items())


setup(
    name=NAME,
    version="0.1.0",
    description="Radio localization from multipath components and a floor plan, for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"], "": ["*.pxd"]},
    ext_modules=[
        Extension(module_name(path), [str(path)], extra_compile_args=FLAGS) for path in COMPILED
    ],
    cmdclass={"build_ext": BuildCompiled},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared_files("launch", "config", "simulation"),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "filterpy",
        "PyYAML",
        "beautifulsoup4",
        "pyserial",
        "python-dateutil",
        "matplotlib",
        "Pillow",
        "tqdm",
        "transforms3d",
    ],
    extras_require={
        **FEATURES,
        "lint": [
            "Cython",
            "ruff",
            "mypy",
            "import-linter>=2.6",
            "types-PyYAML",
            "types-python-dateutil",
            "types-tqdm",
        ],
        "test": [*ALL_FEATURES, *TEST_TOOLS, "evo", "pyroomacoustics"],
        "bench": [*ALL_FEATURES, "gtsam", "psutil", "pyroomacoustics", "stonesoup"],
    },
    entry_points={
        "console_scripts": [
            f"mpc-localization = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.ros.executables:main" for node in NODES),
        ]
    },
)
