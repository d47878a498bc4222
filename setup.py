"""Compile the kernels.

ZFRAIL_BOUNDS_CHECK=1 checks every array index; ZFRAIL_OPENMP=0 forces a serial build.
"""

import os
import runpy
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

BOUNDS_CHECK = os.environ.get("ZFRAIL_BOUNDS_CHECK") == "1"
# No fused multiply-add, so that every vector instruction set rounds alike.
UNIX_FLAGS = [
    "-O3",
    "-funroll-loops",
    "-g0",
    "-ffp-contract=off",
    "-fno-trapping-math",
    "-fno-math-errno",
]
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            compile_flags, link_flags = ["/O2", "/openmp"], []
        else:
            link_flags = ["-fopenmp"] if self._has_openmp() else []
            compile_flags = UNIX_FLAGS + link_flags
        for extension in self.extensions:
            extension.extra_compile_args = compile_flags
            extension.extra_link_args = link_flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def _has_openmp(self) -> bool:
        if os.environ.get("ZFRAIL_OPENMP") == "0":
            return False
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            flag = ["-fopenmp"]
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flag)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flag)
            except (CompileError, LinkError):
                print("OpenMP is not available: building serial kernels.")
                return False
        return True


kernels = [
    Extension(
        f"zfrail._ext.{source.stem}",
        [source.as_posix()],
        include_dirs=["zfrail/_ext"],
        depends=["zfrail/_ext/vector.h"],
    )
    for source in sorted(Path("zfrail/_ext").glob("*.pyx"))
]

setup(
    extras_require=runpy.run_path("extras.py")["EXTRAS"],
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        kernels,
        build_dir="build/checked" if BOUNDS_CHECK else "build/fast",
        compiler_directives={
            "language_level": 3,
            "boundscheck": BOUNDS_CHECK,
            "initializedcheck": BOUNDS_CHECK,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": "build/checked" if BOUNDS_CHECK else "build/fast"}},
)
