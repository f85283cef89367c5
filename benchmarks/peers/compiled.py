"""Building and calling element_step.cpp."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

SOURCE = Path(__file__).with_name("element_step.cpp")
EIGEN = Path("/usr/include/eigen3")
AVX2 = "-march=x86-64-v3"


def build(side: int, target: str = "-march=native", by_inverse: bool = False) -> Callable[..., None]:
    """Return the C++ `step`, to be called with arrays, whole numbers and floats."""
    flags = ["-O3", target, "-fopenmp", "-DNDEBUG", "-DEIGEN_DONT_PARALLELIZE", f"-DSIDE={side}"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "step.so"
        more = ["-DBY_INVERSE"] * by_inverse + ["-std=c++17", "-w", "-shared", "-fPIC", f"-I{EIGEN}"]
        subprocess.run(["g++", *flags, *more, SOURCE, "-o", library], check=True)
        function = ctypes.CDLL(str(library)).step

    def converted(value: object) -> object:
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.c_double(value) if isinstance(value, float) else value

    return lambda *arguments: function(*map(converted, arguments))
