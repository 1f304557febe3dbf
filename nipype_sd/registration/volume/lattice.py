"""Arrays (X, Y, Z, C) on a lattice: sampling, smoothing and flowing. Points are in voxels."""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ...geometry.arrays import Array, Float1, Float2, Float4, Index2, as_float, as_index
from ...geometry.jit import Kernel, inline

_CHUNK = 256


def rows(array: Array) -> Array:
    """A flat view with each voxel's channels as one item, which NumPy picks far faster."""
    return array.view(f"V{array.shape[-1] * array.itemsize}").ravel()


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


@inline
def _pair(
    tap: int, taps: Float1, at: int, stride: int, place: int, size: int
) -> tuple[np.uint64, np.float32, np.uint64, np.float32]:
    """Where the rows ``tap`` before and after start, and their weights. Those beyond weigh 0."""
    low, high = tap < len(taps) and place >= tap, tap < len(taps) and place + tap < size
    weight = taps[min(tap, len(taps) - 1)]
    before, after = np.uint64(at - low * tap * stride), np.uint64(at + high * tap * stride)
    return before, weight * np.float32(low), after, weight * np.float32(high)


@inline
def _weigh(
    source: Float1, at: int, stride: int, place: int, size: int, taps: Float1, out: Float1
) -> None:
    """A row's weighted sum with those ``stride`` apart. It is at ``place`` of ``size`` rows."""
    middle, weight = np.uint64(at), taps[0]
    a, p, b, q = _pair(1, taps, at, stride, place, size)
    for n in range(np.uint64(len(out))):
        out[n] = weight * source[middle + n] + p * source[a + n] + q * source[b + n]
    for tap in range(2, len(taps), 2):
        a, p, b, q = _pair(tap, taps, at, stride, place, size)
        c, r, d, s = _pair(tap + 1, taps, at, stride, place, size)
        for n in range(np.uint64(len(out))):
            out[n] += p * source[a + n] + q * source[b + n] + r * source[c + n] + s * source[d + n]


@Kernel
def _convolve(
    start: int,
    stop: int,
    image: Float4,
    spans: Index2,
    x: Float1,
    y: Float1,
    z: Float1,
    out: Float4,
) -> None:
    """All three axes of a slice at once, while it is in the cache. Items are lines along z."""
    slices, lines, depth, channels = image.shape
    length, pad = depth * channels, (len(z) - 1) * channels
    source, target = image.reshape(-1), out.reshape(-1)
    sheet, row = np.empty(lines * length, np.float32), np.empty(length + 2 * pad, np.float32)
    for i in range((start + lines - 1) // lines, (stop + lines - 1) // lines):
        for j in range(lines):
            low, high = spans[i * lines + j, 0] * channels, spans[i * lines + j, 1] * channels
            own, at = sheet[j * length : (j + 1) * length], (i * lines + j) * length
            own[:low], own[high:] = 0, 0
            _weigh(source, at + low, lines * length, i, slices, x, own[low:high])
        for j in range(lines):
            low, high = spans[i * lines + j, 0] * channels, spans[i * lines + j, 1] * channels
            at = (i * lines + j) * length
            row[low : low + pad], row[high + pad : high + 2 * pad] = 0, 0
            _weigh(sheet, j * length + low, length, j, lines, y, row[low + pad : high + pad])
            _weigh(row, low + pad, channels, len(z), 2 * len(z), z, target[at + low : at + high])


@functools.lru_cache(64)
def _taps(sd: float) -> Float1:
    """A Gaussian's weights from its middle outwards."""
    if sd < 0.1:
        return np.ones(1, np.float32)
    if sd < 0.7:  # a sampled Gaussian this narrow has too small a variance
        return as_float([1 - sd**2, sd**2 / 2])
    taps = np.exp(-((np.arange(np.ceil(2.5 * sd) + 1) / sd) ** 2) / 2)
    return as_float(taps / (2 * taps.sum() - 1))


def spans_of(mask: Array) -> Index2:
    """For each line along z, the start and stop of the stretch that holds a mask's voxels."""
    lines = mask.reshape(-1, mask.shape[2])
    ends = np.column_stack([lines.argmax(axis=1), mask.shape[2] - lines[:, ::-1].argmax(axis=1)])
    return as_index(ends * lines.any(axis=1, keepdims=True))


def blur(
    image: Array, width: float | Array, out: Float4 | None = None, spans: Index2 | None = None
) -> Float4:
    """Convolved with a Gaussian of SD ``width`` voxels, or of one for each axis; 0 lies beyond.

    ``out`` is another array of that shape, to spare making one. With ``spans``, only those are
    written, and each pass takes the rest as 0.
    """
    image, lines = as_float(image), image.shape[0] * image.shape[1]
    out = np.zeros(image.shape, np.float32) if out is None else out
    spans = np.tile(as_index([0, image.shape[2]]), (lines, 1)) if spans is None else spans
    if out.shape != image.shape or len(spans) != lines or spans.max() > image.shape[2]:
        raise ValueError("The result and the spans must be on the image's lattice.")
    taps = (_taps(float(sd)) for sd in np.broadcast_to(width, 3))
    _convolve.over(lines, image, spans, *taps, out)
    return out


@Kernel
def _place(start: int, stop: int, matrix: Float2, lines: int, out: Float2) -> None:
    for line in range(start, stop):
        i, j = np.float32(line // lines), np.float32(line % lines)
        for c in range(3):
            origin = matrix[c, 0] * i + matrix[c, 1] * j + matrix[c, 3]
            for k in range(out.shape[1] // 3):
                out[line, 3 * k + c] = origin + matrix[c, 2] * np.float32(k)


def voxels(shape: tuple[int, ...], matrix: Array | None = None) -> Float2:
    """Every voxel's index (N, 3), in order, under a 4-by-4 ``matrix`` if one is given."""
    out = np.empty((shape[0] * shape[1], 3 * shape[2]), np.float32)
    _place.over(len(out), as_float(np.eye(4) if matrix is None else matrix), shape[1], out)
    return out.reshape(-1, 3)


@Kernel
def _multiply(start: int, stop: int, m: Float2, points: Float2, out: Float2) -> None:
    if not points.shape[1] == out.shape[1] == 3:
        raise ValueError("Points must have three columns.")
    for n in range(start, stop):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for c in range(3):
            out[n, c] = m[c, 0] * x + m[c, 1] * y + m[c, 2] * z + m[c, 3]


def apply(matrix: Array, points: Array) -> Float2:
    """Points (N, 3) under a 4-by-4 affine matrix."""
    out = np.empty((len(points), 3), np.float32)
    _multiply.over(len(out), as_float(matrix), as_float(points), out)
    return out


@Kernel
def _flag_inside(start: int, stop: int, points: Float2, sizes: Float1, out: Float1) -> None:
    for n in range(start, stop):
        inside = True
        for c in range(3):
            inside &= (points[n, c] >= -0.5) & (points[n, c] < sizes[c] - 0.5)
        out[n] = inside


def inside(shape: tuple[int, ...], points: Float2) -> Float1:
    """1 for points (N, 3) that lie in some voxel, else 0."""
    out = np.empty(len(points), np.float32)
    _flag_inside.over(len(out), points, as_float(shape[:3]), out)
    return out
