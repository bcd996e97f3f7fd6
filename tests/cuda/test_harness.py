"""The harness itself: it must catch planted faults, and give CUDA's results for sound code."""

import dataclasses

import numpy as np
import pytest

from gpupol.backend.kernel import Kernel, Launch, Reads, Size, Updates, Writes
from gpupol.tools.doctor import largest_error
from tests.cuda.harness.emulator import KernelFault
from tests.cuda.harness.sanitizers import CHECKS, Sanitized, declared_parameters

SOUND = """
extern "C" __global__ void
reverse(const float* values, float* reversed, double* total, long long count) {
  __shared__ float tile[64];
  const long long at = blockIdx.x * 64LL + threadIdx.x;
  tile[threadIdx.x] = at < count ? values[at] : 0;
  __syncthreads();
  if (at < count) reversed[at] = tile[63 - threadIdx.x];
  double sum = tile[threadIdx.x];
  for (int step = 16; step; step /= 2) sum += __shfl_down_sync(~0u, sum, step);
  __shared__ double halves[2];
  if (threadIdx.x % 32 == 0) halves[threadIdx.x / 32] = sum;
  __syncthreads();
  if (threadIdx.x == 0) atomicAdd(total, halves[0] + halves[1]);
}
"""


def reverse(*, values, reversed, total):
    padded = np.pad(values, (0, -values.size % 64))
    reversed[...] = padded.reshape(-1, 64)[:, ::-1].flat[: values.size]
    total += values.sum(dtype=float)


REVERSE = Kernel(
    name="reverse",
    file="planted",
    parameters=(
        Reads("values", np.float32, ("count",)),
        Writes("reversed", np.float32, ("count",)),
        Updates("total", np.float64, (1,)),
        Size("count"),
    ),
    numpy=reverse,
    geometry=lambda bound: Launch((-(-bound["count"] // 64),), (64,)),
    example=lambda rng, rows, cols: {
        "values": rng.random(cols, np.float32),
        "reversed": np.empty(cols, np.float32),
        "total": np.zeros(1),
    },
)


@pytest.fixture
def planted(tmp_path):
    """Writes a kernel's source, and gives the folder to find it in."""

    def write(source, language="cuda"):
        (tmp_path / language).mkdir()
        (tmp_path / language / f"planted.{'cu' if language == 'cuda' else 'cpp'}").write_text(
            source
        )
        return tmp_path

    return write


def spoilt(old, new):
    assert old in SOUND
    return SOUND.replace(old, new, 1)


@pytest.mark.parametrize("check", CHECKS)
def test_a_sound_kernel_passes(planted, check):
    assert largest_error(Sanitized(check, root=planted(SOUND)), REVERSE) < 1e-12


FAULTS = {
    "read past the end": ("at < count ? values", "at <= count ? values", "memory", "heap-buffer"),
    "write past the end": ("if (at < count)", "if (at <= count)", "memory", "heap-buffer"),
    "shared overrun": ("tile[63 - thr", "(tile + 1)[63 - thr", "memory", "insufficient space"),
    "index overflow": (
        "blockIdx.x * 64LL",
        "int(blockIdx.x) * (1 << 30) * 4",
        "memory",
        "overflow",
    ),
    "missing barrier": ("__syncthreads();", "", "races_in_block", "data race"),
    "missing atomic": ("atomicAdd(total, ", "*total += (", "races_between_blocks", "data race"),
    "blocks that write one place between barriers": (
        "double sum =",
        "__syncthreads(); reversed[0] = 0; __syncthreads(); double sum =",
        "races_between_blocks",
        "data race",
    ),
    "barrier in a branch": ("__syncthreads", "if (at < count) __syncthreads", "memory", "reached"),
    "shuffle in a branch": ("sum += ", "if (at < count) sum += ", "memory", "lanes of its mask"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(planted, fault):
    old, new, check, report = FAULTS[fault]
    with pytest.raises(KernelFault, match=report):
        largest_error(Sanitized(check, root=planted(spoilt(old, new))), REVERSE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (
            "tile[threadIdx.x] = at < count ? values[at] : 0",
            "if (at < count) tile[at % 64] = values[at]",
        ),
        ("if (at < count)", "if (at < count && count > 1)"),
    ],
    ids=["shared memory left unset", "an output of zero left unwritten"],
)
def test_what_was_never_written_shows(planted, old, new):
    backend = Sanitized("races_in_block", root=planted(spoilt(old, new)))
    assert largest_error(backend, REVERSE) > 1


def test_an_overrun_in_a_cpu_kernel_is_caught(planted):
    source = """
    extern "C" int reverse(const float* values, float* reversed, double* total, long long count) {
      return *total = values[count];
    }"""
    with pytest.raises(KernelFault, match="heap-buffer-overflow"):
        largest_error(Sanitized("memory", "cpu", planted(source, "cpu")), REVERSE)


@pytest.mark.parametrize(
    ("old", "new"),
    [("long long count", "int count"), ("const float* values", "const int* values")],
)
def test_a_signature_that_differs_from_the_declaration_shows(planted, old, new):
    found = Sanitized("memory", root=planted(spoilt(old, new))).parameters(REVERSE)
    differing = [a != b for a, b in zip(found, declared_parameters(REVERSE), strict=True)]
    assert sum(differing) == 1


def test_a_spill_shows():
    nvrtc = pytest.importorskip("tests.cuda.harness.nvrtc")
    source = """
    extern "C" __global__ void __launch_bounds__(1024) hoard(volatile float* values) {
      float kept[100];
      _Pragma("unroll") for (int n = 0; n < 100; ++n) kept[n] = values[n];
      _Pragma("unroll") for (int n = 0; n < 100; ++n) values[n] = kept[99 - n];
    }"""
    assert nvrtc.resources(source, "hoard", 80).spilled > 0
    sound = nvrtc.resources(SOUND, "reverse", 80)
    assert (sound.shared, sound.spilled) == (64 * 4 + 2 * 8, 0)


def test_intrinsics_follow_the_programming_guide(planted):
    lane = np.arange(32)
    cases = {
        "__shfl_down_sync(~0u, lane, 3)": np.where(lane < 29, lane + 3, lane),
        "__shfl_down_sync(~0u, lane, 3, 8)": np.where(lane % 8 < 5, lane + 3, lane),
        "__shfl_up_sync(~0u, lane, 2)": np.where(lane < 2, lane, lane - 2),
        "__shfl_xor_sync(~0u, lane, 5)": lane ^ 5,
        "__shfl_sync(~0u, lane, 11, 8)": lane // 8 * 8 + 3,
        "lane < 4 ? __shfl_sync(0xf, lane, 2) : -1": np.where(lane < 4, 2, -1),
        "__popc(__ballot_sync(~0u, lane % 3 == 0))": 11,
        "__all_sync(~0u, lane < 31) + 2 * __any_sync(~0u, lane == 7)": 2,
        "__float2int_rd(lane - 2.5f)": lane - 3,
        "__float2int_rn(lane + 0.5f)": lane + lane % 2,
        "__float2int_rz(1e20f) == 2147483647": 1,
        "cospif(lane)": (-1) ** lane,
        "rsqrtf(make_float4(0, 0, 0, 4).w)": 0.5,
        "1e-30f * (1e-10f * (lane + 1)) == 0": 1,
    }
    lines = "".join(f"out[{n} * 32 + lane] = {case};\n" for n, case in enumerate(cases))
    source = f'extern "C" __global__ void reverse(float* out) {{ int lane = threadIdx.x; {lines} }}'
    kernel = dataclasses.replace(
        REVERSE,
        parameters=(Writes("out", np.float32, (len(cases), 32)),),
        geometry=lambda bound: Launch((1,), (32,)),
    )
    out = np.empty((len(cases), 32), np.float32)
    Sanitized("memory", root=planted(source)).launch(kernel, out=out)
    for found, (case, expected) in zip(out, cases.items(), strict=True):
        np.testing.assert_array_equal(found, expected, case)


def test_a_missing_wait_for_a_stream_shows(gpu, machine):
    cupy = gpu.xp
    values, stream = cupy.zeros(5), cupy.cuda.Stream(non_blocking=True)
    cupy.cuda.Device().synchronize()
    with stream:
        values += 1
    assert not values.get().any()
    cupy.cuda.get_current_stream().wait_event(stream.record())
    assert values.get().all()


def test_a_pinned_buffer_that_is_changed_too_soon_shows(gpu, machine):
    buffer = gpu.host_empty((5,), np.float64)
    buffer[...] = 1
    uploaded = gpu.xp.asarray(buffer)
    buffer[...] = 2
    assert uploaded.get().tolist() == [2] * 5
