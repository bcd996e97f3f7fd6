"""The machine code that NVRTC makes of a kernel, as nvdisasm lists it."""

import functools
import importlib.util
import re
import subprocess
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gpupol.backend.cuda_program import source_of
from tests.cuda.harness import nvrtc, toolchain

_LINE = re.compile(
    r"^(?P<label>\.L_x_\d+):|^\s+/\*[0-9a-f]{4,}\*/\s+(?P<guard>@!?U?P\w+\s+)?(?P<opcode>[\w.]+)"
    r"(?P<operands>[^;]*);",
    re.MULTILINE,
)
_FLOAT64 = re.compile(r"D(ADD|MUL|FMA|SETP|MNMX)\b|.*\.(F64|RCP64H|RSQ64H)\b")
_FLOAT32 = re.compile(r"F(ADD|MUL|FMA|SETP?|MNMX|SEL|RND|CHK)(32I)?\b|MUFU\b")


class Instruction(NamedTuple):
    opcode: str
    """With its modifiers, as in F2F.F64.F32."""
    conditional: bool
    target: int | None
    """The position in the listing to which it branches."""


def _nvdisasm():
    folders = importlib.util.find_spec("nvidia").submodule_search_locations
    return next(path for folder in folders for path in Path(folder).glob("*/bin/nvdisasm"))


@functools.cache
def listing(source, name, architecture):
    """The kernel's instructions in order. nvdisasm reads sm_75 and later."""
    cubin = nvrtc.cubin(source, architecture)

    def disassemble(output):
        output.write_bytes(
            subprocess.check_output([_nvdisasm(), "-c", cubin], stderr=subprocess.PIPE)
        )

    text = toolchain.cached(f"{cubin.stem}.sass", disassemble).read_text(encoding="utf-8")
    section = text.partition(f"\n.text.{name}:")[2].partition("\n//-----")[0]
    lines, labels = [], {}
    for line in _LINE.finditer(section):
        if line["label"]:
            labels[line["label"]] = len(lines)
        elif line["opcode"] != "NOP":
            lines.append(line)

    def target(line):
        label = re.search(r"\.L_x_\d+", line["operands"])
        return labels[label[0]] if label and line["opcode"].startswith("BRA") else None

    return [Instruction(line["opcode"], bool(line["guard"]), target(line)) for line in lines]


def loops(kernel, architecture, source=None):
    """The opcodes of each loop that holds no other, counted."""
    code = listing(source or source_of(kernel), kernel.name, architecture)
    ends = {i.target: at for at, i in enumerate(code) if i.target is not None and i.target < at}
    return [
        Counter(instruction.opcode for instruction in code[start : end + 1])
        for start, end in ends.items()
        if not any(start < other and ends[other] <= end for other in ends)
    ]


def inner_loop(kernel, architecture, source=None):
    """The longest of those loops."""
    return max(loops(kernel, architecture, source), key=Counter.total)


def float64(opcodes):
    """Conversions count too: a GPU does them at no more than its float64 rate."""
    return sum(count for opcode, count in opcodes.items() if _FLOAT64.match(opcode))


def float32(opcodes):
    single = (opcode for opcode in opcodes if not _FLOAT64.match(opcode))
    return sum(opcodes[opcode] for opcode in single if _FLOAT32.match(opcode))
