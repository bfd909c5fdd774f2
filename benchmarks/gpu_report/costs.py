"""What one call of a compiled program costs, read from XLA's optimised text.

The time is a model, and no measurement. Each kernel takes the longest of a launch, moving its bytes
at the card's bandwidth, and its arithmetic at the card's peak. Kernels run one after another.
"""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from .compiler import CARD
from .loops import tag_in

LAUNCH_SECONDS = 4e-6
_BYTES_A_SECOND = CARD["memory_bandwidth"]
# In float32, with a multiplication and an addition in each cycle. Float64 has half the units.
_OPERATIONS_A_SECOND = 2e9 * CARD["core_count"] * CARD["fpus_per_core"] * CARD["clock_rate_ghz"]

# These only name, pack or reinterpret memory. Every other operation launches a kernel.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_FREE |= {"add-dependency", "opt-barrier"}
_READS_A_PART, _WRITES_A_PART = (
    {"slice", "dynamic-slice", "gather"},
    {"dynamic-update-slice", "scatter"},
)
_MOVES = _FREE | _READS_A_PART | _WRITES_A_PART
_MOVES |= {"broadcast", "concatenate", "copy", "iota", "pad", "reshape", "reverse", "transpose"}
_BRANCHES = "to_apply|true_computation|false_computation|branch_computations"
_LINE = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][a-z0-9\-]*)\(([^)]*)\)(.*)")


class Cost(NamedTuple):
    """Attributes:
    launches: Kernels and library calls, by the cheapest branch of each conditional.
    side_launches: Further ones, which XLA overlaps with those on another stream.
    seconds: The modelled time.
    uncounted: The loops whose number of turns is not known. Each is taken as one turn.
    """

    launches: float = 0
    side_launches: float = 0
    seconds: float = 0
    uncounted: frozenset[str] = frozenset()

    def plus(self, other: "Cost", times: float = 1) -> "Cost":
        sums = (ours + times * theirs for ours, theirs in zip(self[:3], other[:3], strict=True))
        return Cost(*sums, self.uncounted | other.uncounted)


class _Instruction(NamedTuple):
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    @property
    def arrays(self) -> list[tuple[int, list[int]]]:
        """The bytes in an element, and the dimensions, of each result."""
        found = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", self.shape)
        return [
            (int(bits or 8) // 8, [int(n) for n in dims.split(",") if n]) for bits, dims in found
        ]

    @property
    def elements(self) -> int:
        return sum(math.prod(dims) for _, dims in self.arrays)

    @property
    def bytes(self) -> int:
        return sum(width * math.prod(dims) for width, dims in self.arrays)

    def called(self, roles: str) -> list[str]:
        """The computations that it names as `role=%name` or `role={%name, ...}`."""
        values = re.findall(rf"\b(?:{roles})=(\{{[^}}]*\}}|[^,\s]+)", self.attributes)
        return re.findall(r"[\w.\-]+", " ".join(values))


_Computation = dict[str, _Instruction]


class Listing:
    """A program's optimised text, by computation."""

    def __init__(self, text: str) -> None:
        self._computations: dict[str, _Computation] = {}
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations["ENTRY" if header[1] else header[2]] = {}
            elif found := _LINE.match(line):
                name, shape, operation, operands, rest = found.groups()
                current[name] = _Instruction(
                    shape, operation, re.findall(r"%([\w.\-]+)", operands), rest
                )
        self._straight = cache(self._without_control_flow)

    def cost(self, turns: Mapping[str, float], computation: str = "ENTRY") -> Cost:
        """`turns` gives those of the loops that depend on the data, by their tags."""
        total, flow = self._straight(computation)
        for name, each in flow.items():
            if each.operation != "while":
                branches = (self.cost(turns, branch) for branch in each.called(_BRANCHES))
                total = total.plus(min(branches, key=lambda branch: branch.launches))
                continue
            body, test = (self.cost(turns, each.called(role)[0]) for role in ("body", "condition"))
            if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', each.attributes):
                total = total.plus(body, int(known[1]))
            elif (count := turns.get(tag_in(each.attributes))) is not None:
                total = total.plus(body, count).plus(test, count + 1)
            else:
                total = total.plus(body).plus(Cost(uncounted=frozenset([name])))
        return total

    def _without_control_flow(self, name: str) -> tuple[Cost, _Computation]:
        total, flow, computation = Cost(), {}, self._computations[name]
        for own, each in computation.items():
            if each.operation in ("while", "conditional", "call"):
                flow[own] = each
            elif each.operation.endswith("-start"):
                total = total.plus(Cost(side_launches=1))
            elif each.operation not in _FREE and not each.operation.endswith("-done"):
                total = total.plus(Cost(launches=1, seconds=self._seconds(each, computation)))
        return total, flow

    def _seconds(self, kernel: _Instruction, around: _Computation) -> float:
        if kernel.operation == "fusion":
            inside = self._computations[kernel.called("calls")[0]]
        else:
            inside = {
                name: around[name]._replace(operation="parameter", operands=[])
                for name in kernel.operands
            }
            inside["result"] = kernel
        work = sum(_operations(each, inside) for each in inside.values())
        return max(LAUNCH_SECONDS, _traffic(inside) / _BYTES_A_SECOND, work / _OPERATIONS_A_SECOND)


def _traffic(kernel: _Computation) -> int:
    """Bytes read and written. A step of a loop touches only its own part of the loop's arrays."""

    def source(name: str) -> str:
        return source(kernel[name].operands[0]) if kernel[name].operation == "bitcast" else name

    root = source(next(reversed(kernel)))
    results = map(source, kernel[root].operands) if kernel[root].operation == "tuple" else [root]
    total, read = 0, {name: 0 for name, each in kernel.items() if each.operation == "parameter"}
    for result in map(kernel.__getitem__, results):
        update = {"dynamic-update-slice": 1, "scatter": -1}.get(result.operation)
        total += (result if update is None else kernel[result.operands[update]]).bytes
    for each in kernel.values():
        for place, name in enumerate(map(source, each.operands)):
            if name not in read or each.operation == "bitcast":
                continue
            if place == 0 and each.operation in _READS_A_PART:
                read[name] += each.bytes
            elif place or each.operation not in _WRITES_A_PART:
                read[name] += kernel[name].bytes
    return total + sum(min(size, kernel[name].bytes) for name, size in read.items())


def _operations(each: _Instruction, kernel: _Computation) -> float:
    """As float32 operations. Any function of an element, such as a logarithm, counts as one."""
    if each.operation in _MOVES or not each.arrays:
        return 0
    width, dims = each.arrays[0]
    count = math.prod(dims)
    if contracted := re.search(r'lhs_contracting_dim\w+"?[=:][{\[]([^}\]]*)', each.attributes):
        sizes = kernel[each.operands[0]].arrays[0][1]
        count *= 2 * math.prod(sizes[int(axis)] for axis in re.findall(r"\d+", contracted[1]))
    elif each.operation.startswith("reduce"):
        count = kernel[each.operands[0]].elements
    return count * (2 if width >= 8 else 1)
