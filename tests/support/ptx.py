"""Runs NVIDIA's PTX on the host, with every thread of a launch in step, and checks each access.

It knows the instructions that our kernels compile to, and raises an error for any other. Blocks
have no order on a GPU, so a word that one block writes may not be touched by another.
"""

import operator
import re
from functools import cache

import numpy as np

WARP = 32
NOBODY, SEVERAL = -1, -2
TYPES = {"pred": np.dtype(bool), "f32": np.dtype("f4")} | {
    f"{kind}{bits}": np.dtype(f"{'i' if kind == 's' else 'u'}{bits // 8}")
    for kind in "bsu"
    for bits in (8, 16, 32, 64)
}
ARITHMETIC = {
    **dict.fromkeys(("mov", "cvt"), lambda a: a),
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "xor")},
    **dict.fromkeys(("mad", "fma"), lambda a, b, c: a * b + c),
    **{"and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{"min": np.fmin, "max": np.fmax, "rem": np.fmod},
    **{"sqrt": np.sqrt, "ex2": np.exp2, "lg2": np.log2, "rcp": np.reciprocal},
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
}


class Fault(Exception):
    """A race, an access outside the arguments, or one that is not aligned."""


@cache
def parse(ptx):
    """The instructions as (guard, opcode's parts, operands), and each label's position."""
    text = re.sub(r"//.*|^\s*\.(loc|reg)\b.*", "", ptx[ptx.index(".entry") :], flags=re.MULTILINE)
    body = text[text.index("{") + 1 : re.search(r"^\}", text, re.MULTILINE).start()]
    instructions, labels = [], {}
    for label, guard, opcode, rest in re.findall(
        r"(\$\w+):|(?:@(\S+)\s+)?([a-z][\w.:]*)(.*?);", body, re.S
    ):
        if label:
            labels[label] = len(instructions)
        else:
            operands = re.findall(r"\[.*?\]|[^\s,{}]+", rest)
            instructions.append((guard, opcode.split("."), operands))
    return instructions, labels


class Memory:
    """The arguments' tensors as words, with the block that has read and has written each."""

    def __init__(self, tensors):
        self.parts = [
            (
                t.data_ptr(),
                t.detach().numpy().reshape(-1).view("u4"),
                *np.full((2, t.numel()), NOBODY),
            )
            for t in {tensor.data_ptr(): tensor for tensor in tensors}.values()
        ]

    def access(self, addresses, blocks, written=None):
        result, found = np.zeros(len(addresses), "u4"), 0
        for start, words, readers, writers in self.parts:
            here = (addresses >= start) & (addresses < start + words.nbytes)
            if not here.any():
                continue
            index, who, found = (addresses[here] - start) // 4, blocks[here], found + here.sum()
            users = readers if written is None else writers
            earlier, users[index] = users[index], who
            users[index[(users[index] != who) | ((earlier != NOBODY) & (earlier != who))]] = SEVERAL
            for others in (writers,) if written is None else (writers, readers):
                if ((others[index] != NOBODY) & (others[index] != who)).any():
                    raise Fault("two blocks race for a word")
            if written is not None:
                words[index] = written[here]
            result[here] = words[index]
        if found < len(addresses):
            raise Fault("an access lies outside the arguments")
        return result


class Launch:
    """The state of all threads. ``on`` holds those that take part in the present instruction."""

    def __init__(self, metadata, grid, arguments):
        size = WARP * metadata.num_warps
        self.block, thread = np.divmod(np.arange(np.prod(grid) * size), size)
        places = zip("zyx", np.unravel_index(self.block, grid[::-1]), strict=True)
        named = {"%tid.x": thread, "global_smem": 0 * thread}
        named |= {f"%ctaid.{axis}": place for axis, place in places}
        self.registers = {name: values.astype("u8") for name, values in named.items()}
        self.parameters = [a if isinstance(a, int) else a.data_ptr() for a in arguments]
        self.memory = Memory(a for a in arguments if not isinstance(a, int))
        self.shared = np.full((np.prod(grid), metadata.shared // 4), np.nan, "f4").view("u4")
        self.on = np.arange(len(thread))

    def read(self, operand, kind):
        if operand in self.registers:
            bits = self.registers[operand][self.on]
        elif operand[0] == "%":  # LLVM may copy a register that holds nothing yet.
            bits = np.full(len(self.on), 2**64 - 1, "u8")
        else:
            bits = np.full(
                len(self.on), int(re.sub("^0f", "0x", operand.rstrip("U")), 0) % 2**64, "u8"
            )
        return bits & 1 > 0 if kind == "pred" else bits.astype(f"u{kind.itemsize}").view(kind)

    def get(self, operand, name):
        return self.read(operand, "pred" if name == "pred" else TYPES[name])

    def set(self, register, values, name):
        values = np.asarray(values).astype(TYPES[name])
        if register not in self.registers:
            self.registers[register] = np.zeros(len(self.block), "u8")
        self.registers[register][self.on] = values.view("u4") if name == "f32" else values

    def transfer(self, parts, operands):
        is_store, is_shared = parts[0] == "st", any(p.startswith("shared") for p in parts)
        address, *registers = operands if is_store else (operands[-1], *operands[:-1])
        base, _, offset = re.sub(r"[][ ]", "", address).partition("+")
        if parts[1].startswith("param"):
            index = int(base.rpartition("_")[2])
            return self.set(registers[0], np.int64(self.parameters[index]), parts[-1])
        assert TYPES[parts[-1]].itemsize == 4, parts
        start = self.get(base, "s32" if is_shared else "s64").astype("i8") + int(offset or 0)
        if (start % (4 * len(registers))).any():
            raise Fault("an access is not aligned")
        for index, register in enumerate(registers):
            at, blocks = start + 4 * index, self.block[self.on]
            if is_store and is_shared:
                self.shared[blocks, at // 4] = self.get(register, "b32")
            elif is_store:
                self.memory.access(at, blocks, self.get(register, "b32"))
            else:
                words = (
                    self.shared[blocks, at // 4] if is_shared else self.memory.access(at, blocks)
                )
                self.set(register, words, "b32")
        return None

    def compute(self, parts, operands):
        """The result of an instruction that only reads registers, and the result's type."""
        name, kind, first = parts[0], parts[-1], self.get(operands[0], parts[-1])
        bits = 8 * first.itemsize
        if name == "setp":
            second, test = self.get(operands[1], kind), getattr(operator, parts[1][:2])
            is_unordered = (first != first) | (second != second)
            return np.where(is_unordered, parts[1].endswith("u"), test(first, second)), "pred"
        if name == "selp":
            return np.where(self.get(operands[2], "pred"), first, self.get(operands[1], kind)), kind
        if name in ("shl", "shr"):  # numpy's shifts saturate as PTX's do.
            count = self.get(operands[1], "u32").clip(0, bits).astype(first.dtype)
            return first << count if name == "shl" else first >> count, kind
        if name == "bfe" and kind[0] == "u":
            return first >> int(operands[1]) & 2 ** int(operands[2]) - 1, kind
        if parts[:3] == ["shfl", "sync", "bfly"]:
            return self.registers[operands[0]][self.on ^ int(operands[1])], kind
        if parts[:3] == ["redux", "sync", "max"]:
            return first.reshape(-1, WARP).max(1).repeat(WARP), kind
        if "hi" in parts:
            return first.astype(object) * self.get(operands[1], kind).astype(object) >> bits, kind
        values = [first, *(self.get(each, kind) for each in operands[1:])]
        if "wide" in parts:
            kind = f"{kind[0]}{2 * bits}"
            values = [each.astype(TYPES[kind]) for each in values[:2]]
            values += [self.get(each, kind) for each in operands[2:]]
        result = ARITHMETIC[name](*(v.astype("f8") if name == "fma" else v for v in values))
        return result.clip(0) if "relu" in parts else result, parts[-2] if name == "cvt" else kind

    def run(self, instructions, labels):
        """The threads that lag furthest go on, so all of them meet again after a branch."""
        counters, joins = np.zeros(len(self.block), int), set(labels.values())
        while (counter := counters.min()) < len(instructions):
            running = np.flatnonzero(counters == counter)
            while True:
                guard, parts, operands = instructions[counter]
                self.on, counter = running, counter + 1
                if guard:
                    self.on = running[self.get(guard.lstrip("!"), "pred") != (guard[0] == "!")]
                if parts[0] in ("ld", "st"):
                    self.transfer(parts, operands)
                elif parts[0] not in ("bar", "bra", "ret"):
                    self.set(operands[0], *self.compute(parts, operands[1:]))
                if parts[0] in ("bra", "ret") or counter in joins:
                    break
            counters[running] = counter
            if parts[0] in ("bra", "ret"):
                counters[self.on] = labels[operands[0]] if operands else len(instructions)


def run(ptx, metadata, grid, arguments):
    with np.errstate(all="ignore"):
        Launch(metadata, grid, arguments).run(*parse(ptx))
