"""A small matrix product in vector registers, which LLVM does not find in loops this short."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def block_product(size: int) -> Any:
    """A kernel f(matrix, values, start, base) that replaces the block v = values[start : start + size] by
    base + v @ matrix. Both arrays are contiguous, and the matrix is size x size."""
    lanes = ir.VectorType(ir.DoubleType(), size)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(argument: int, offset: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            return builder.gep(array.data, [offset])

        def spread(number: Any) -> Any:
            first = builder.insert_element(lanes(ir.Undefined), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), size)(None))

        index, start = ir.IntType(64), arguments[2]
        total = spread(arguments[3])
        for j in range(size):
            row = builder.load(builder.bitcast(address(0, index(j * size)), lanes.as_pointer()), align=8)
            value = spread(builder.load(address(1, builder.add(start, index(j)))))
            total = builder.fadd(total, builder.fmul(row, value, flags=["contract"]), flags=["contract"])
        builder.store(total, builder.bitcast(address(1, start), lanes.as_pointer()), align=8)
        return context.get_dummy_value()

    @intrinsic
    def product(context: Any, matrix: Any, values: Any, start: Any, base: Any) -> Any:
        if matrix.layout == values.layout == "C":
            return types.void(matrix, values, types.int64, types.float64), generate
        return None

    return product
