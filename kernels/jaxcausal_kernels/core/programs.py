"""Jitted functions whose executables outlive the process, and compile side by side.

A `Program` looks for its executable in memory, then in the host's store under a description of the call, which needs
no tracing. Failing that it traces, and looks under the lowered text, which most edits of the source leave as it was.
Only then does it compile. This package has no files and no terminal: it is given both by `use_host`.
"""

import contextlib
import contextvars
import functools
import gc
import hashlib
import pickle
import uuid
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, NoReturn, ParamSpec, TypeVar

import jax
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxcausal_kernels.core.compiler import options_for
from jaxcausal_kernels.core.devices import device, on_cpu, wide
from jaxcausal_kernels.core.executables import Leaf, devices_of, from_bytes, link, plain, to_bytes
from jaxcausal_kernels.core.naming import ForeignError, describe, pickled

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SETTINGS = (
    "jax_enable_x64",
    "jax_explicit_x64_dtypes",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_high_dynamic_range_gumbel",
    "jax_softmax_custom_jvp",
    "jax_use_direct_linearize",
    "jax_use_shardy_partitioner",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_level",
    "jax_memory_fitting_effort",
)
"""JAX's settings that can change what a function compiles to."""


class Host:
    """What the surroundings do for programs. This one keeps nothing and says nothing.

    A host adds to each key whatever else an executable depends on, such as the processor and the libraries' versions.
    """

    def keeps(self) -> bool:
        """Whether there is a store."""
        return False

    def source(self) -> str | None:
        """A hash of the code that is running. With None, a program is found only by tracing it."""
        return None

    def read(self, key: str) -> bytes | None:
        """Exactly the bytes that were written under the key, or None."""
        return None

    def write(self, key: str, content: bytes) -> None:
        """Keep the bytes, if that is possible."""

    def waiting(self, function: Callable[..., Any], kept: bool) -> contextlib.AbstractContextManager[None]:
        """The scope of a wait for the function's executable."""
        return contextlib.nullcontext()


_host = Host()
_workers = ThreadPoolExecutor(4, "jaxcausal-compiler")  # threads start with the first job


def use_host(host: Host) -> None:
    global _host
    _host = host


class _Call(NamedTuple):
    """All that a compilation depends on, beside the function."""

    tree: PyTreeDef
    leaves: tuple[Leaf, ...]
    settings: tuple[Hashable, ...]


class _Built(NamedTuple):
    """An executable, which a thread may still be making, and the form of its results."""

    executable: Future[Compiled | None]  # None if the stored one could not be loaded
    tree: PyTreeDef
    leaves: tuple[Leaf, ...]
    kept: bool


class _ValueNeededError(Exception):
    """The end of a rehearsal."""


class _Placeholder:
    """The result of a program in a rehearsal: an array with no values."""

    def __init__(self, leaf: Leaf) -> None:
        self.leaf, self.dtype = leaf, leaf.dtype
        self.shape = leaf.shape[:-1] if leaf.generator else leaf.shape
        self.ndim = len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise _ValueNeededError

    def __bool__(self) -> NoReturn:
        raise _ValueNeededError


_rehearsal: contextvars.ContextVar[list[_Built] | None] = contextvars.ContextVar("rehearsal", default=None)


def rehearse(stages: Callable[[], object]) -> None:
    """Start to compile or load, in threads, the programs that `stages` calls. None of them runs.

    Each program returns placeholders, from which the next is traced. The rehearsal ends where `stages` first looks at
    a value, so a fall-back is never compiled in advance. It ends at once if the first program is already in memory.
    """
    token = _rehearsal.set([])
    try:
        # Placeholders fail in many ways. A true error is raised again by the real call.
        with contextlib.suppress(Exception):
            stages()
    finally:
        _rehearsal.reset(token)


def rehearsed(stages: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`rehearse` before each call. The function must have no side effect before it first looks at a result."""

    @functools.wraps(stages)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        rehearse(lambda: stages(*arguments, **options))
        return stages(*arguments, **options)

    return call


def _start(job: Callable[[], Compiled | None], devices: int) -> Future[Compiled | None]:
    """Do the job in a thread during a rehearsal, and otherwise here."""
    # Threads do not inherit JAX's contexts. Compiling reads only x64 from them, and the partitioner on several devices.
    if _rehearsal.get() is not None and devices == 1:
        x64 = jax.config.values["jax_enable_x64"]

        def in_context() -> Compiled | None:
            with jax.enable_x64(x64):
                return job()

        return _workers.submit(in_context)
    done: Future[Compiled | None] = Future()
    done.set_result(job())
    return done


def _load(code: bytes, devices: list[Any]) -> Compiled | None:
    try:
        return from_bytes(code, devices)
    except Exception:  # pickle and XLA each have many
        return None


class Program:
    """`jax.jit(body)`, where `body` is fully determined by `function` and its `static` arguments."""

    def __init__(
        self, body: Callable[..., Any], function: Callable[..., Any], static: tuple[Hashable, ...], tuned: bool
    ) -> None:
        self._body, self._function, self._static, self._tuned = body, function, static, tuned
        self._built: dict[_Call, _Built] = {}
        self._jits: dict[tuple[bool, bool], Any] = {}
        body.__name__ = getattr(function, "__name__", body.__name__)  # for profiles; a partial has none

    def __call__(self, *arguments: Any) -> Any:
        arrays, call = self._flatten(arguments)
        if any(isinstance(array, jax.core.Tracer) for array in arrays):
            return self._body(*arguments)
        if (started := _rehearsal.get()) is not None:
            return self._rehearse(call, started)
        if call is None:
            return self._jit(arguments)(*arguments)
        executable, built = self._ready(call)
        return built.tree.unflatten(map(Leaf.typed, built.leaves, executable(*arrays)))

    def prepare(self, *arguments: Any) -> None:
        """Wait until a call with these arguments would not have to compile. That ends a rehearsal."""
        if _rehearsal.get() is not None:
            raise _ValueNeededError
        if (call := self._flatten(arguments)[1]) is not None:
            self._ready(call)

    def lower(self, *arguments: Any) -> Lowered:
        """As for `jax.jit`, to inspect the program. The store plays no part."""
        return self._jit(arguments).lower(*arguments)

    def _flatten(self, arguments: tuple[Any, ...]) -> tuple[list[Any], _Call | None]:
        """The arrays and the call. There is none where only `jax.jit` itself will do."""
        arrays, tree = jax.tree.flatten(arguments)
        settings = jax.config.values
        if settings["jax_disable_jit"]:
            return arrays, None
        try:
            pairs = [(each, each.leaf) if isinstance(each, _Placeholder) else plain(each) for each in arrays]
        except ForeignError:
            return arrays, None
        call = _Call(tree, tuple(leaf for _, leaf in pairs), (*map(settings.get, SETTINGS), device(), wide()))
        return [array for array, _ in pairs], call

    def _name(self, tree: PyTreeDef) -> str | None:
        """None if users' code is involved, even as a node of the arguments."""
        try:
            return describe((self._function, self._static, self._tuned, tree))
        except ForeignError:
            return None

    def _options(self, ours: bool) -> dict[str, Any] | None:
        return options_for(self._function, self._static, ours) if self._tuned else None

    def _jit(self, arguments: tuple[Any, ...]) -> Any:
        ours = self._name(jax.tree.structure(arguments)) is not None
        if (kind := (ours, on_cpu())) not in self._jits:
            self._jits[kind] = jax.jit(self._body, compiler_options=self._options(ours))
        return self._jits[kind]

    def _rehearse(self, call: _Call | None, started: list[_Built]) -> Any:
        # Placeholders do not know their devices.
        if call is None or (call in self._built and not started) or any(leaf.sharding for leaf in call.leaves):
            raise _ValueNeededError
        if call not in self._built:
            started.append(self._build(call))
        built = self._built[call]
        return built.tree.unflatten(map(_Placeholder, built.leaves))

    def _ready(self, call: _Call) -> tuple[Compiled, _Built]:
        built = self._built.get(call) or self._build(call)
        if not built.executable.done():
            with _host.waiting(self._function, built.kept):
                built.executable.exception()
        if built.executable.exception() is not None:
            self._built.pop(call, None)
        if (executable := built.executable.result()) is not None:
            return executable, built
        self._build(call, reuse=False)
        return self._ready(call)

    def _build(self, call: _Call, reuse: bool = True) -> _Built:
        name, devices = self._name(call.tree), devices_of(call.leaves)
        kept = name is not None and _host.keeps()
        inputs = repr((call.leaves, call.settings, devices))
        key = f"call {source} {name} {inputs}" if kept and (source := _host.source()) else None
        with _host.waiting(self._function, kept):
            if key is None or not reuse or (built := self._recall(key, devices)) is None:
                options = self._options(ours=name is not None)
                mark = _mark() if kept else ""
                lowered, tree, leaves = self._trace(call, options, mark)
                job: Callable[[], Compiled] = lowered.compile
                if kept:
                    text = f"{inputs} {leaves} {options} {lowered.as_text().replace(mark, '')}"
                    address = f"code {hashlib.sha256(text.encode()).hexdigest()}"
                    job = functools.partial(_obtain, lowered, address, devices, reuse)
                    # Tracing imports modules, so the source is asked for again.
                    if key is not None and _host.source():
                        # A tree whose static parts cannot be pickled is traced in each process.
                        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
                            _host.write(key, pickled((address, tree, leaves)))
                built = _Built(_start(job, len(devices)), tree, leaves, kept)
        self._built[call] = built
        return built

    def _recall(self, key: str, devices: list[Any]) -> _Built | None:
        if (entry := _host.read(key)) is None:
            return None
        try:
            address, tree, leaves = pickle.loads(entry)
        except Exception:  # whatever a class that it names may raise
            return None
        if (code := _host.read(address)) is None:
            return None
        link(code)
        return _Built(_start(functools.partial(_load, code, devices), len(devices)), tree, leaves, True)

    def _trace(
        self, call: _Call, options: dict[str, Any] | None, mark: str
    ) -> tuple[Lowered, PyTreeDef, tuple[Leaf, ...]]:
        forms, body = [], self._body

        def flat(*arrays: Any) -> list[Any]:
            results, tree = jax.tree.flatten(body(*call.tree.unflatten(map(Leaf.typed, call.leaves, arrays))))
            pairs = [plain(result) for result in results]
            forms.append((tree, tuple(leaf for _, leaf in pairs)))
            return [array for array, _ in pairs]

        flat.__name__ = body.__name__ + mark
        # With unused arguments dropped, one text could stand for functions of different ones.
        jitted = jax.jit(flat, compiler_options=options, keep_unused=True)
        with _collector_paused():
            return jitted.lower(*map(Leaf.abstract, call.leaves)), *forms[0]


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes millions of lasting objects, which the cycle collector would walk again and again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _mark() -> str:
    """An ending for a program's name that hides it from JAX's own persistent cache, if the user has one.

    An executable that was loaded, as from that cache, serialises without its machine code, and fails only when run.
    """
    return f"_{uuid.uuid4().hex}" if jax.config.values["jax_compilation_cache_dir"] else ""


def _obtain(lowered: Lowered, address: str, devices: list[Any], reuse: bool) -> Compiled:
    """The executable of a lowered program: the stored one, or else a new one, which is stored."""
    code = _host.read(address) if reuse else None
    if code is not None and (loaded := _load(code, devices)) is not None:
        return loaded
    compiled = lowered.compile()
    if (code := to_bytes(compiled)) is not None:
        _host.write(address, code)
    return compiled


def program(function: Callable[..., Any]) -> Program:
    """`jax.jit` for a small module-level function of arrays that the host calls, with its executables stored."""
    jitted = Program(function, function, (), tuned=False)
    functools.update_wrapper(jitted, function)
    return jitted
