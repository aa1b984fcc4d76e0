"""The distribution to sample: a log-density and its parameters."""

import functools
import importlib
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from basta._compile import kernel, kernel_copy
from basta.mcmc.transforms import CODES, ROOT, Space, constrain, unconstrain

LogDensity = Callable[[np.ndarray, Any], float]
_COMPILING = threading.Lock()  # threads that overlap in catch_warnings corrupt the filters


@dataclass(frozen=True)
class Parameter:
    """One parameter. `transform` defaults to identity, root or logit as the bounds suggest.

    `spread` is how far apart chains start: an sd of x for identity, of u for log and logit, and
    of log(x − lower) for root. Parameters of different named blocks, such as two groups', should
    be nearly independent given those with no `block`. That is a hint, and affects only speed.
    """

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    transform: str | None = None
    spread: float = 0.5
    block: str = ""

    @property
    def code(self) -> int:
        bounded = "logit" if math.isfinite(self.upper) else "root"
        return CODES[self.transform or (bounded if math.isfinite(self.lower) else "identity")]


@kernel
def _evaluate(log_density: LogDensity, data: Any, space: Space, points: np.ndarray) -> np.ndarray:
    values = np.full(len(points), -math.inf)
    x = np.empty(points.shape[1])
    for row in range(len(points)):
        log_jacobian = constrain(space, points[row], x)
        if log_jacobian > -math.inf:
            value = log_density(x, data) + log_jacobian
            if value < math.inf:
                values[row] = value
    return values


@functools.cache
def _as_pointer(log_density: Any, data_type: Any) -> Any:
    # Passed as a pointer, the density is not compiled into the loop, so both can be cached.
    signature = numba.float64(numba.float64[::1], data_type)
    return numba.types.CompileResultWAP(log_density.get_compile_result(signature))


@functools.cache
def _specialise(loop: Any, density: Any, data_type: Any, argument_types: tuple) -> tuple:
    """The compiled loop, and the kernel that keeps its code alive."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaExperimentalFeatureWarning)
        density_type = numba.types.FunctionType(numba.float64(numba.float64[::1], data_type))
        purpose = f"{density.__module__}.{density.__qualname__} {data_type}"
        copy = kernel_copy(loop, purpose)
        return copy.compile((density_type, data_type, *argument_types)), copy


class Target:
    """`log_density(x, data)` is the log-posterior, up to a constant, on the natural scale.

    It may be a module-level kernel, with `data` a NamedTuple of arrays and numbers; chains then
    run without the GIL. Any other function runs through the same samplers, interpreted.
    It is only called strictly inside the bounds, and NaN counts as impossible.
    """

    def __init__(self, log_density: LogDensity, data: Any, parameters: Sequence[Parameter]) -> None:
        self.log_density = log_density
        self.data = data
        self._loops: dict[Any, Callable[..., Any]] = {}
        self.parameters = tuple(parameters)
        self.names = tuple(parameter.name for parameter in parameters)
        self.space = Space(
            np.array([parameter.code for parameter in parameters], dtype=np.int64),
            np.array([parameter.lower for parameter in parameters], dtype=float),
            np.array([parameter.upper for parameter in parameters], dtype=float),
        )
        for parameter in parameters:
            if not parameter.lower < parameter.start < parameter.upper:
                raise ValueError(
                    f"The start of {parameter.name}, {parameter.start}, must lie strictly "
                    f"between {parameter.lower} and {parameter.upper}."
                )

    def run(self, loop: Any, *arguments: Any) -> Any:
        """Call the kernel `loop(log_density, data, *arguments)`, compiled if the density is.

        A loop must be given arguments of the same types every time.
        """
        if not numba.extending.is_jitted(self.log_density):
            with np.errstate(all="ignore"):
                return loop.py_func(self.log_density, self.data, *arguments)
        if loop not in self._loops:
            data_type = numba.typeof(self.data)
            types = tuple(map(numba.typeof, arguments))
            with _COMPILING:
                compiled, _ = _specialise(loop, self.log_density, data_type, types)
            self._loops[loop] = functools.partial(
                compiled, _as_pointer(self.log_density, data_type)
            )
        return self._loops[loop](self.data, *arguments)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """The log-density, Jacobian included, at each row of coordinates."""
        return self.run(_evaluate, self.space, np.array(points, dtype=float, order="C", ndmin=2))

    def natural(self, u: np.ndarray) -> np.ndarray:
        """The natural values at coordinates `u`."""
        x = np.empty(len(u))
        constrain(self.space, np.array(u, dtype=float), x)
        return x

    def dispersed_start(self, chain: int, rng: np.random.Generator) -> np.ndarray:
        """Coordinates for one chain: the given start for the first, around it for the others."""
        centre = unconstrain(self.space, np.array([each.start for each in self.parameters]))
        spread = np.array([each.spread for each in self.parameters])
        for attempt in range(200):
            shift = spread * rng.standard_normal(len(centre)) * (chain + attempt > 0)
            shift *= 0.5 ** (attempt % 10) if attempt < 100 else 3
            u = np.where(self.space.code == ROOT, centre * np.exp(shift / 3), centre + shift)
            if self.evaluate(u)[0] > -math.inf:
                return u
        raise ValueError(
            "The data are impossible at the starting values and all around them. "
            "Give starting values nearer to what the data suggest."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # numba pickles a kernel by value, and each worker would compile it afresh.
        density: Any = self.log_density
        if numba.extending.is_jitted(density):
            return _from_kernel, (density.__module__, density.__name__, self.data, self.parameters)
        return Target, (density, self.data, self.parameters)


def _from_kernel(module: str, name: str, data: Any, parameters: Sequence[Parameter]) -> Target:
    return Target(getattr(importlib.import_module(module), name), data, parameters)
