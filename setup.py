import compileall
import copy
import os
import re
import runpy
import sys
import sysconfig
from collections import defaultdict
from pathlib import Path

import Cython
from Cython.Build import cythonize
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
FEATURES = {"bags": ["rosbags>=0.11"], "dxf": ["ezdxf"], "dask": ["dask[distributed]"]}
ALL_FEATURES = [requirement for group in FEATURES.values() for requirement in group]
TEST_TOOLS = ["pytest<9", "pytest-timeout", "pytest-xdist>=3.8", "hypothesis", "psutil"]
BINDING = runpy.run_path(f"{NAME}/kernels/binding.py")
# Nothing here changes a result, or ties the build to this processor.
C_FLAGS = ["-std=gnu11", "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]


DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "boundscheck": bool(os.environ.get("MPC_LOCALIZATION_BOUNDSCHECK")),
    "wraparound": False,
    "initializedcheck": False,
    "binding": False,
    "auto_pickle": False,
    **({} if Cython.__version__.startswith("0.") else {"cpow": True}),  # as 0.29 always does
}
# Sums may be reordered, so that they are vectorised; NaN and infinity keep their meaning.
FLAGS = [
    *("-O2", "-ftree-vectorize", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math"),
    *("-fassociative-math", "-fno-signed-zeros", "-DCYTHON_CCOMPLEX=0"),
    "-DCYTHON_CLINE_IN_TRACEBACK=0",
]


def module_name(path: Path) -> str:
    return ".".join(path.with_suffix("").parts)


def compiled_modules() -> list[Extension]:
    """Those that import from ``compiled``, copied to where Cython reads them.

    In the copy, an import from a module with a .pxd is a ``cimport``. Ubuntu 22.04's Cython has no
    way to say that in Python's syntax.
    """
    folder, modules = Path("build", f"cython-{Cython.__version__}"), []
    declared = sorted(Path(NAME).rglob("*.pxd"))
    imports = re.compile(rf"^from ({'|'.join(map(module_name, declared))}) import ", re.M)
    for source in [*declared, *sorted(Path(NAME).rglob("*.py"))]:
        text, staged = source.read_text(), folder / source
        if source.suffix == ".py" and f"\nfrom {NAME}.compiled import " in text:
            text, staged = imports.sub(r"from \1 cimport ", text), staged.with_suffix(".pyx")
            modules.append(Extension(module_name(source), [str(staged)], extra_compile_args=FLAGS))
        elif source.suffix == ".py" and source.name != "__init__.py":
            continue
        if not staged.exists() or staged.read_text() != text:
            staged.parent.mkdir(parents=True, exist_ok=True)
            staged.write_text(text)
    return cythonize(modules, compiler_directives=DIRECTIVES, quiet=True)


def kernels() -> list[Extension]:
    """One extension for each C file. They are optional: without a compiler, NumPy does the work."""
    return [
        Extension(
            BINDING["extension_name"](".".join(source.with_suffix("").parts)),
            [source.as_posix()],
            extra_compile_args=C_FLAGS,
            libraries=["m"],
            optional=True,
        )
        for source in sorted(Path(NAME).rglob("*.c"))
    ]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self._built: list[Extension] = []
        self.parallel = self.parallel or True
        if getattr(self, "editable_mode", False):  # so that a second install compiles nothing anew
            self.build_lib = self.build_temp = "build/editable"

    def build_extension(self, extension: Extension) -> None:
        source = Path(extension.sources[0])
        if source.parts[0] == "build":
            super().build_extension(extension)
            self._built.append(extension)
            return
        code = BINDING["module_source"](source, ".".join(source.with_suffix("").parts))
        module = Path(self.build_temp, sys.implementation.cache_tag, f"{extension.name}.c")
        if not module.exists() or module.read_text() != code:
            module.parent.mkdir(parents=True, exist_ok=True)
            module.write_text(code)
        bound = copy.copy(extension)
        bound.sources, bound.include_dirs = [str(module)], [str(BINDING["HEADERS"])]
        bound.depends = [str(BINDING["HEADERS"] / name) for name in ("binding.h", "ndarray.h")]
        super().build_extension(bound)
        self._built.append(extension)

    def copy_extensions_to_source(self) -> None:
        """Ubuntu 22.04's setuptools would fail over an optional extension that was not built."""
        wanted, self.extensions = self.extensions, self._built
        super().copy_extensions_to_source()
        self.extensions = wanted
        built = {Path(self.get_ext_filename(extension.name)) for extension in wanted}
        for stale in set(Path(NAME).rglob(f"*{sysconfig.get_config_var('EXT_SUFFIX')}")) - built:
            stale.unlink()  # it would hide the source of a module that is no longer compiled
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
    package_data={NAME: ["py.typed"], "": ["*.c", "*.h", "*.pxd"]},
    ext_modules=kernels() + compiled_modules(),
    cmdclass={"build_ext": BuildKernels},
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
        "matplotlib",
        "Pillow",
        "tqdm",
        "transforms3d",
    ],
    extras_require={
        **FEATURES,
        "lint": ["ruff", "mypy", "import-linter>=2.6", "types-PyYAML", "types-tqdm"],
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
