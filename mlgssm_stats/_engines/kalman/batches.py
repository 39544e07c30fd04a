"""Lay series out for the kernels: blocks of ``WIDTH`` series, with the series axis last."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.arrays import PanelArrays, mean_square_change
from ..._data.store import Shard

WIDTH = 16  # series in a block
_BATCH_CELLS = 500_000  # enough to be worth a call, few enough to share out among threads
_BLOCKS_TO_SHARE = 64  # over so many blocks, a batch's shared variances cost little
_CALL_CELLS = 2000  # this many cells with unshared variances cost about as much as one call
_FEW_CELLS = _BATCH_CELLS // 4  # series of one length with fewer join those of other lengths
_UNSHARED_COST = 8  # about how many times more a cell costs when variances are not shared


@dataclass(frozen=True)
class Batch:
    """Blocks of series that one call of the kernel takes. The last series pads the last block."""

    series: np.ndarray  # (size,) which series these are
    endog: np.ndarray  # (blocks, periods, variables, WIDTH)
    exog: np.ndarray  # (blocks, periods, regressors, WIDTH), those of y[t] and then of x[t+1]
    exog_re: np.ndarray  # (blocks, periods, regressors, WIDTH)
    exog_scale: np.ndarray  # (blocks, periods, regressors, WIDTH)
    exog_first: np.ndarray  # (blocks, regressors, WIDTH)
    entry: np.ndarray  # (blocks, WIDTH)
    length: np.ndarray  # (blocks, WIDTH)
    valid: np.ndarray  # (blocks, WIDTH) 0 in a lane that only pads
    # Whether the series share variances: up to its end, each has the same gaps and exog_scale.
    shared: bool

    @cached_property
    def is_ragged(self) -> bool:
        return bool((self.length != self.length[0, 0]).any())

    @cached_property
    def is_complete(self) -> bool:
        """Whether the batch's series all have one length and no missing values."""
        return self.shared and not self.is_ragged and not np.isnan(self.endog[0]).any()

    @cached_property
    def arguments(self) -> tuple[np.ndarray, ...]:
        """The batch's arrays for the kernel; the last flags the longest series' observed cells."""
        block, lane = np.unravel_index(self.length.argmax(), self.length.shape)
        seen = np.where(np.isnan(self.endog[block, ..., lane]), 0.0, 1.0)
        return self.endog, self.exog, self.entry, self.length, self.length.astype(np.int64), seen

    @cached_property
    def shares_effects(self) -> bool:
        """Whether all series share their variances, their length and their effects' regressors."""
        is_alike = self.shared and not self.is_ragged
        return is_alike and bool((self.exog_re == self.exog_re[:1, ..., :1]).all())

    @cached_property
    def squared_change(self) -> np.ndarray:
        """Each series' mean squared change between observations, as (blocks, variables, WIDTH)."""
        return mean_square_change(self.endog)

    def by_series(self, values: np.ndarray) -> np.ndarray:
        """Rearrange an array from (blocks, ..., WIDTH) to (series, ...), dropping the padding."""
        moved = np.moveaxis(values, -1, 1)
        return moved.reshape(len(values) * WIDTH, *values.shape[1:-1])[: len(self.series)]


def by_block(values: np.ndarray) -> np.ndarray:
    """Rearrange an array from (series, ...) to (blocks, ..., WIDTH), repeating the last series."""
    blocks = -(-len(values) // WIDTH)
    padded = values.take(np.arange(blocks * WIDTH).reshape(blocks, WIDTH), axis=0, mode="clip")
    return padded if values.ndim == 1 else np.moveaxis(padded, 1, -1).copy()


def batches_for_e_step(shard: Shard) -> list[Batch]:
    """Return a shard's batches, without the rows after each series' last observation."""
    return list(make_batches(shard.arrays, shard.arrays.observed_lengths(), group=shard.group))


def make_batches(
    arrays: PanelArrays,
    lengths: np.ndarray,
    cells: int | None = None,
    group: np.ndarray | None = None,
) -> Iterator[Batch]:
    """Split a panel into batches for the kernel, in a way that never depends on the threads.

    A batch has about ``cells`` values, or by default a size that suits an E-step.
    Only in an E-step can series of unequal lengths share variances. There, series of one
    ``group`` lie together, so that blocks of one cluster can skip the others.

    Series i is cut to its first ``lengths[i]`` rows. A missing regressor becomes 0, but
    one of the scale takes the series' first value, since 0 may stand for an extreme variance.
    """
    endog, exog, exog_state = arrays.endog, arrays.exog, arrays.exog_state
    exog_re, exog_scale = arrays.exog_re, arrays.exog_scale
    starts, entry = arrays.offsets[:-1], arrays.entry
    exog_first = np.zeros((len(entry), 0)) if arrays.exog_first is None else arrays.exog_first
    for series, shared in _groups(endog, exog_scale, starts, lengths, cells is None):
        if group is not None:
            series = series[np.argsort(group[series], kind="stable")]
        blocks = -(-len(series) // WIDTH)
        size = len(series) * int(lengths[series].max()) * endog.shape[1]
        size *= 1 if shared else _UNSHARED_COST
        most = max(blocks // _BLOCKS_TO_SHARE, 2) if shared and cells is None else blocks
        pieces = min(1 << (-(-size // (cells or _BATCH_CELLS)) - 1).bit_length(), most, blocks)
        for piece in np.split(series, np.arange(1, pieces) * blocks // pieces * WIDTH):
            length = by_block(lengths[piece])
            time = np.arange(length.max())[:, None]
            rows = by_block(starts[piece])[:, None] + time
            inside, before_last = time < length[:, None], time + 1 < length[:, None]
            regressors = [_gather(exog, rows, inside), _gather(exog_state, rows + 1, before_last)]
            of_scale = _gather(exog_scale, rows, inside)
            yield Batch(
                series=piece,
                endog=_gather(endog, rows, inside),
                exog=_zero_where_missing(np.concatenate(regressors, axis=2)),
                exog_re=_zero_where_missing(_gather(exog_re, rows, inside)),
                exog_scale=np.where(np.isnan(of_scale), of_scale[:, :1], of_scale),
                exog_first=by_block(exog_first[piece]),
                entry=by_block(entry[piece]).astype(float),
                length=length.astype(float),
                valid=(np.arange(length.size) < len(piece)).reshape(-1, WIDTH).astype(float),
                shared=shared,
            )


def _gather(values: np.ndarray, rows: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the given rows as (blocks, periods, columns, WIDTH), with NaN outside a series."""
    out = np.empty((*rows.shape[:2], values.shape[1], WIDTH))
    if values.shape[1]:
        out.transpose(0, 1, 3, 2)[...] = values.take(rows, axis=0, mode="clip")
        if not inside.all():
            np.copyto(out, np.nan, where=~inside[:, :, None])
    return out


def _zero_where_missing(values: np.ndarray) -> np.ndarray:
    values[np.isnan(values)] = 0
    return values


def _groups(
    endog: np.ndarray,
    exog_scale: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    may_be_ragged: bool,
) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield groups of series and whether each shares variances. Small groups are pooled."""
    p = endog.shape[1]
    # Flags for a large panel take much memory, so one without gaps has none.
    missing = np.isnan(endog if np.isnan(endog.min(initial=0)) else endog[:0])
    order = np.argsort(lengths, kind="stable")
    gaps = np.flatnonzero(missing) // p
    is_plain = gaps.searchsorted(starts) == gaps.searchsorted(starts + lengths)
    is_plain &= not exog_scale.shape[1]
    alike, without_gaps = [], [order[:0]]
    for same_length in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
        length = int(lengths[same_length[0]])
        are_few = len(same_length) * length * p < _FEW_CELLS
        if may_be_ragged and are_few and is_plain[same_length].all():  # and so need no patterns
            without_gaps.append(same_length)
            continue
        pattern = _patterns(missing, exog_scale, starts[same_length], length)
        counts = np.bincount(pattern)
        common = (counts >= WIDTH) | (counts == len(lengths))
        by_pattern = same_length[np.argsort(pattern, kind="stable")]
        first = by_pattern[0]  # a pattern without gaps sorts first
        if may_be_ragged and is_plain[first] and counts[0] * length * p < _FEW_CELLS:
            without_gaps.append(by_pattern[: counts[0]])
            common[0] = False
        stops = zip(np.cumsum(counts)[common], counts[common], strict=True)
        alike += [by_pattern[stop - count : stop] for stop, count in stops]
    for series in _group_by_length(np.concatenate(without_gaps), lengths, _FEW_CELLS // p):
        if len(series) >= min(WIDTH, len(lengths)):
            alike.append(series)

    is_left = np.ones(len(lengths), dtype=bool)
    cells = [int(lengths[series].sum()) * p for series in alike]
    least = min(max(cells, default=0), _CALL_CELLS)  # the largest group is never pooled
    for series, size in zip(alike, cells, strict=True):
        if size >= least:
            is_left[series] = False
            yield series, True
    for series in _group_by_length(order[is_left[order]], lengths, _CALL_CELLS // p):
        yield series, False


def _group_by_length(series: np.ndarray, lengths: np.ndarray, padding: int) -> Iterator[np.ndarray]:
    """Split series into groups whose lengths span about a factor of two, to limit padding.

    A group takes all the shorter series too if they need fewer than ``padding`` extra rows.
    """
    left = series[np.argsort(-lengths[series], kind="stable")]
    while len(left):
        near = int(np.count_nonzero(2 * lengths[left] > lengths[left[0]]))
        if (lengths[left[0]] - lengths[left[near:]]).sum() < padding:
            near = len(left)
        cut = -(-near // WIDTH) * WIDTH
        yield left[:cut]
        left = left[cut:]


def _patterns(
    missing: np.ndarray, exog_scale: np.ndarray, starts: np.ndarray, length: int
) -> np.ndarray:
    """Label series of one length by their pattern of missing values and their exog_scale."""
    if len(starts) == 1:
        return np.zeros(1, dtype=np.intp)

    def by_series(values: np.ndarray) -> np.ndarray:
        shape, strides = (len(values) - length + 1, values.shape[1], length), values.strides
        windows = np.lib.stride_tricks.as_strided(values, shape, (*strides, strides[0]))
        return np.ascontiguousarray(windows[starts].reshape(len(starts), -1))

    bits = np.zeros((len(starts), 0), dtype=np.uint8)
    if len(missing):
        bits = np.packbits(by_series(missing), axis=1)
    if exog_scale.shape[1]:
        bits = np.hstack([bits, by_series(exog_scale).view(np.uint8)])
    if not bits.any():
        return np.zeros(len(starts), dtype=np.intp)
    keys = np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel()
    return np.unique(keys, return_inverse=True)[1]
