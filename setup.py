import compileall
import copy
import runpy
import sys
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
FEATURES = {"bags": ["rosbags>=0.11"], "dxf": ["ezdxf"], "dask": ["dask[distributed]"]}
ALL_FEATURES = [requirement for group in FEATURES.values() for requirement in group]
TEST_TOOLS = ["pytest<9", "pytest-timeout", "pytest-xdist>=3.8", "hypothesis", "psutil"]
BINDING = runpy.run_path(f"{NAME}/kernels/binding.py")
# Nothing here changes a result, or ties the build to this processor.
C_FLAGS = ["-std=gnu11", "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]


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
    package_data={NAME: ["py.typed"], "": ["*.c", "*.h"]},
    ext_modules=kernels(),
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
