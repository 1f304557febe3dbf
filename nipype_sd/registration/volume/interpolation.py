"""Sampling and flowing."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ...geometry.arrays import Array, Float1, Float2, Float4, as_float
from ...geometry.jit import Kernel, inline

_CHUNK = 256


@inline
def _locate(x: Float1, size: int, stride: int, cells: Array, shares: Float1) -> None:
    """Along one axis, add each point's lower voxel to its cell, and give the upper one's share."""
    for m in range(np.uint64(len(x))):
        held: Any = min(x[m] if x[m] > 0 else np.float32(0), np.float32(size - 1))  # NaN too
        lower = np.floor(min(held, np.float32(size - 2)))
        cells[m] += np.uint64(np.int32(lower)) * np.uint64(stride)
        shares[m] = held - lower


@inline
def _mix(flat: Float1, at: int, dx: int, dy: int, dz: int, r: float, s: float, t: float) -> float:
    a = flat[at] + t * (flat[at + dz] - flat[at])
    b = flat[at + dy] + t * (flat[at + dy + dz] - flat[at + dy])
    c = flat[at + dx] + t * (flat[at + dx + dz] - flat[at + dx])
    d = flat[at + dx + dy] + t * (flat[at + dx + dy + dz] - flat[at + dx + dy])
    a, c = a + s * (b - a), c + s * (d - c)
    return a + r * (c - a)


@Kernel
def _trilinear(start: int, stop: int, image: Float4, points: Float2, out: Float2) -> None:
    flat, dz = image.reshape(-1), np.uint64(image.shape[3])
    dy = dz * np.uint64(image.shape[2])
    dx = dy * np.uint64(image.shape[1])
    cells, (probe, r, s, t) = np.empty(_CHUNK, np.uint64), np.empty((4, _CHUNK), np.float32)
    for first in range(np.uint64(start), np.uint64(stop), np.uint64(_CHUNK)):
        count = min(np.uint64(_CHUNK), np.uint64(stop) - first)
        cells[:] = 0
        for axis, (stride, shares) in enumerate(((dx, r), (dy, s), (dz, t))):
            for m in range(count):
                probe[m] = points[first + m, axis]
            _locate(probe[:count], image.shape[axis], stride, cells, shares)
        for c in range(dz):
            for m in range(count):
                out[first + m, c] = _mix(flat, cells[m] + c, dx, dy, dz, r[m], s[m], t[m])


def sample(image: Array, points: Array) -> Float2:
    """Values (N, C) at points (N, 3). Beyond the lattice, they are those at its edge."""
    if min(image.shape[:3]) < 2 or points.shape[1] != 3:
        raise ValueError("An image needs two voxels along each axis, and a point three numbers.")
    out = np.empty((len(points), image.shape[3]), np.float32)
    _trilinear.over(len(out), as_float(image), as_float(points), out)
    return out


@extending.intrinsic
def _mix_edges(_: Any, flat: Any, at: Any, dx: Any, dy: Any, r: Any, s: Any) -> Any:
    """Bilinear interpolation of six adjacent values: a vector on a cell's two faces across z.

    It is spelt out in vector instructions, which numba does not find here. That halves a flow.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, at, dx, dy, r, s = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        six, lane = ir.VectorType(ir.FloatType(), 6), ir.IntType(32)

        def load(offset: Any) -> Any:
            address = builder.bitcast(builder.gep(data, [offset]), six.as_pointer())
            return builder.load(address, align=4)

        def between(a: Any, b: Any, share: Any) -> Any:
            first = builder.insert_element(six(None), share, lane(0))
            shares = builder.shuffle_vector(first, first, ir.VectorType(lane, 6)(None))
            return builder.fadd(a, builder.fmul(shares, builder.fsub(b, a)))

        near, far = (
            between(load(corner), load(builder.add(corner, dy)), s)
            for corner in (at, builder.add(at, dx))
        )
        mixed = between(near, far, r)
        values = [builder.extract_element(mixed, lane(n)) for n in range(6)]
        return context.make_tuple(builder, signature.return_type, values)

    offsets, shares = [types.uint64] * 3, [types.float32] * 2
    return types.UniTuple(types.float32, 6)(flat, *offsets, *shares), generate


@Kernel
def _integrate(
    start: int, stop: int, velocity: Float4, points: Float2, time: float, steps: int, out: Float2
) -> None:
    """The midpoint rule. A block of points steps together, so that most loops are vectorised."""
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    flat, dy = velocity.reshape(-1), np.uint64(3 * velocity.shape[2])
    dx = dy * np.uint64(velocity.shape[1])
    dz, cells = np.uint64(3), np.empty(_CHUNK, np.uint64)
    place, speed = np.empty((3, _CHUNK), np.float32), np.empty((3, _CHUNK), np.float32)
    probe, r, s, t = np.empty((4, _CHUNK), np.float32)
    half, chosen = time / np.float32(2 * steps), np.empty(_CHUNK, np.uint64)
    for first in range(np.uint64(start), np.uint64(stop), np.uint64(_CHUNK)):
        count, speed[:] = np.uint64(0), 0
        for n in range(first, min(first + np.uint64(_CHUNK), np.uint64(stop))):
            within, chosen[count] = True, n
            for c in range(3):
                place[c, count] = out[n, c] = points[n, c]
                within &= (points[n, c] >= -0.5) & (points[n, c] < velocity.shape[c] - 0.5)
            count += np.uint64(within)
        for stage in range(2 * steps):
            ahead = half * np.float32(stage % 2)
            cells[:] = 0
            for c, (stride, shares) in enumerate(((dx, r), (dy, s), (dz, t))):
                for m in range(count):
                    probe[m] = place[c, m] + ahead * speed[c, m]
                _locate(probe[:count], velocity.shape[c], stride, cells, shares)
            for m in range(count):
                x, y, z, next_x, next_y, next_z = _mix_edges(flat, cells[m], dx, dy, r[m], s[m])
                speed[0, m] = x + t[m] * (next_x - x)
                speed[1, m] = y + t[m] * (next_y - y)
                speed[2, m] = z + t[m] * (next_z - z)
            if stage % 2:
                for c in range(3):
                    for m in range(count):
                        place[c, m] += (half + half) * speed[c, m]
        for m in range(count):
            for c in range(3):
                out[chosen[m], c] = place[c, m]


def flow(velocity: Float4, points: Array, time: float, steps: int) -> Float2:
    """Where points (N, 3) are after ``time`` along a stationary velocity, which may be negative.

    Those outside its lattice stay where they are.
    """
    if velocity.shape[3] != 3 or min(velocity.shape[:3]) < 2:
        raise ValueError("A velocity needs three components, and two voxels along each axis.")
    out = np.empty((len(points), 3), np.float32)
    _integrate.over(len(out), velocity, as_float(points), time, steps, out)
    return out
