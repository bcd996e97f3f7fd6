"""A machine with two GPUs, as CuPy sees it through the CUDA runtime and driver."""

import ctypes
import dataclasses
import threading
from functools import partial

from cupy_backends.cuda.api.runtime import PointerAttributes

from tests.cuda.harness.streams import Streams

_TO_DEVICE, _TO_HOST = 1, 2
_PAGEABLE, _PINNED, _DEVICE = 0, 1, 2
# By cudaDeviceAttr: threads in a block, shared memory, warp size, multiprocessors, and sm_80.
_ATTRIBUTES = {1: 1024, 8: 48 << 10, 10: 32, 16: 4, 75: 8, 76: 0}
_MEMORY = 16 << 30

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.argtypes = ctypes.c_size_t, ctypes.c_size_t
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.free.argtypes = (ctypes.c_void_p,)


@dataclasses.dataclass
class Activity:
    """What has been asked of the machine. Copies are listed by their sizes in bytes."""

    uploads: list = dataclasses.field(default_factory=list)
    downloads: list = dataclasses.field(default_factory=list)
    pageable_copies: list = dataclasses.field(default_factory=list)
    pinned_allocations: list = dataclasses.field(default_factory=list)
    launches: list = dataclasses.field(default_factory=list)
    reductions: list = dataclasses.field(default_factory=list)
    """CuPy's own, by name. On a GPU each one compiles CUB, which takes seconds."""


@dataclasses.dataclass(frozen=True)
class Launched:
    name: str
    device: int
    stream: int


class Machine:
    def __init__(self):
        self.streams = Streams()
        self.faults = []
        self._allocations = {}
        self._thread = threading.local()
        self._stream_devices = {}
        self.reset()

    def reset(self, *, plugged_in=True):
        self.driver_version = 13000 if plugged_in else 0
        self.device_count = 2
        self.free_memory = _MEMORY
        self.activity = Activity()

    def watch(self):
        """A fresh record of activity, from now on."""
        self.activity = Activity()
        return self.activity

    def runtime_functions(self):
        """Stand-ins for those of `cupy.cuda.runtime`."""
        streams = self.streams
        return {
            "_ensure_context": lambda: None,
            "driverGetVersion": lambda: self.driver_version,
            "getDeviceCount": lambda: self.device_count,
            "getDevice": self.device,
            "setDevice": lambda device: setattr(self._thread, "device", device),
            "getDeviceProperties": lambda device: {"name": b"CPU emulator"},
            "deviceGetAttribute": lambda attribute, device: _ATTRIBUTES.get(attribute, 0),
            "deviceCanAccessPeer": lambda device, peer: 0,
            "deviceSynchronize": streams.synchronize_all,
            "memGetInfo": lambda: (self.free_memory, _MEMORY),
            "malloc": partial(self._allocate, _DEVICE),
            "hostAlloc": lambda size, flags: self._allocate(_PINNED, size),
            "free": self._free,
            "freeHost": self._free,
            "pointerGetMemoryType": self._memory_type,
            "pointerGetAttributes": self._pointer_attributes,
            "memcpy": lambda *copy: self._now(self._copy, *copy),
            "memcpyAsync": self._copy,
            "memset": lambda *fill: self._now(self._fill, *fill),
            "memsetAsync": self._fill,
            "streamCreate": self._create_stream,
            "streamCreateWithFlags": self._create_stream,
            "streamCreateWithPriority": self._create_stream,
            "streamDestroy": streams.destroy,
            "streamSynchronize": streams.synchronize,
            "streamIsCapturing": lambda stream: 0,
            "streamWaitEvent": streams.wait_for_event,
            "eventCreate": streams.create_event,
            "eventCreateWithFlags": streams.create_event,
            "eventDestroy": streams.destroy_event,
            "eventRecord": streams.record,
            "eventElapsedTime": streams.milliseconds_between,
            "eventQuery": streams.query_event,
            "eventSynchronize": streams.synchronize_event,
        }

    def device(self):
        return getattr(self._thread, "device", 0)

    def is_pinned(self, array):
        return self._memory_type(array.ctypes.data) == _PINNED

    def launch(self, name, stream, work):
        if self._stream_devices.get(stream, self.device()) != self.device():
            raise RuntimeError(f"{name} was launched on a stream of another device")
        self.activity.launches.append(Launched(name, self.device(), stream))
        self.streams.submit(stream, work)

    def _create_stream(self, flags=0, priority=0):
        stream = self.streams.create(flags)
        self._stream_devices[stream] = self.device()
        return stream

    def _allocate(self, memory_type, size):
        address = _libc.aligned_alloc(256, -(-size // 256) * 256)
        ctypes.memset(address, 0xFF, size)  # NaN, so that what was never written shows
        self._allocations[address] = size, memory_type
        if memory_type == _PINNED:
            self.activity.pinned_allocations.append(size)
        return address

    def _free(self, address):
        self.streams.synchronize_all()
        del self._allocations[address]
        _libc.free(address)

    def _memory_type(self, address):
        for start, (size, memory_type) in self._allocations.copy().items():
            if start <= address < start + size:
                return memory_type
        return _PAGEABLE

    def _pointer_attributes(self, address):
        return PointerAttributes(self.device(), address, address, self._memory_type(address))

    def _now(self, operation, *arguments):
        operation(*arguments, 0)
        self.streams.synchronize(0)

    def _fill(self, address, value, size, stream):
        self.streams.submit(stream, partial(ctypes.memset, address, value, size))

    def _copy(self, target, source, size, direction, stream):
        """CUDA has finished with pageable memory when the call returns, but not with pinned."""
        pageable = False
        if direction in (_TO_DEVICE, _TO_HOST):
            up = direction == _TO_DEVICE
            (self.activity.uploads if up else self.activity.downloads).append(size)
            pageable = self._memory_type(source if up else target) == _PAGEABLE
        if pageable:
            self.activity.pageable_copies.append(size)
        if pageable and direction == _TO_DEVICE:
            source = ctypes.string_at(source, size)
        self.streams.submit(stream, partial(ctypes.memmove, target, source, size))
        if pageable and direction == _TO_HOST:
            self.streams.synchronize(stream)
