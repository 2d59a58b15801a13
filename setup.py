"""Translate the kernels once, and compile them for each instruction set.

docs/install.md lists the environment variables that change the build.
"""

import copy
import os
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("amlmc_cy/kernels")
SANITIZE = os.environ.get("AMLMC_SANITIZE") == "1"
PLAIN_LANES = os.environ.get("AMLMC_PLAIN_LANES")

ISA_FLAGS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):
    ISA_FLAGS |= {"avx2": ["-march=x86-64-v3"], "avx512": ["-march=x86-64-v4", "-mprefer-vector-width=512"]}
if PLAIN_LANES:  # a build for tests, which runs on any CPU
    ISA_FLAGS = {"baseline": [f"-DPLAIN_LANES={PLAIN_LANES}", "-O1", "-Wno-psabi"]}

# Contraction is off because the cheap term and the correction must round alike: every FMA is spelt out.
# The kernels view one buffer as floats and as integers, which strict aliasing forbids.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing", "-pthread"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g1"] if SANITIZE else []
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}


class BuildKernels(build_ext):
    def build_extensions(self):
        openmp = ["-fopenmp"] if os.environ.get("AMLMC_OPENMP") != "0" and self.has_openmp() else []
        for extension in self.extensions:
            extension.extra_compile_args += openmp
            extension.extra_link_args += openmp
        self.parallel = self.parallel or True
        self.force = True  # time stamps do not show a change of flags
        super().build_extensions()

    def build_extension(self, extension):
        # All the kernels come from one C file, so each needs its own folder for the object.
        builder = copy.copy(self)
        builder.build_temp = os.path.join(self.build_temp, extension.name)
        build_ext.build_extension(builder, extension)

    def has_openmp(self):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                self.warn("this compiler has no OpenMP: the kernels will run on one thread")
                return False
        return True


core, *portable = cythonize(
    [
        Extension(f"amlmc_cy.{name}", [f"amlmc_cy/{name.replace('.', '/')}.pyx"])
        for name in ("kernels.core", "graph.nodes", "mlmc.allocation", "mlmc.bias", "mlmc.variance_bound")
    ],
    build_dir="build/checked" if SANITIZE else "build/cython",
    compiler_directives=DIRECTIVES,
)
MODULES = [(f"amlmc_cy.kernels.{isa}.core", core, flags) for isa, flags in ISA_FLAGS.items()]
MODULES += [(module.name, module, []) for module in portable]
setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[
        Extension(
            name,
            translated.sources,
            include_dirs=[str(KERNELS)],
            extra_compile_args=FLAGS + flags + SANITIZERS,
            extra_link_args=["-pthread", *SANITIZERS],
        )
        for name, translated, flags in MODULES
    ],
)
