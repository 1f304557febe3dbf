"""From a design, its people and its blocks: which rows to fit, and how they may be shuffled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..messages import abbreviate_list, warn
from .algebra import NEGLIGIBLE, centre_in_groups, group_means, number_groups, orthonormalise
from .shuffles import Shuffles

_MANY_BLOCKS = 10
_MOST_INFLATION = 100


@dataclass(frozen=True, eq=False)
class Design:
    """A model that is ready to fit. Its last ``tested`` columns are the ones to test.

    Attributes
    ----------
    columns
        (rows, K). They are independent, once centred.
    names
        Of those columns.
    groups
        For each row, the group that it shares a mean with; None if the columns hold all means.
    averaged
        For each scan, its row; None if each scan is a row.
    independent
        True if the rows are, so that Student's and Fisher's distributions hold.
    account
        Sentences on how the rows are made and shuffled.
    """

    columns: Array
    names: list[str]
    tested: int
    groups: Array | None
    shuffles: Shuffles
    averaged: Array | None = None
    independent: bool = False
    account: str = ""

    @property
    def basis(self) -> Array:
        return orthonormalise(self.columns, self.groups)[0]

    @property
    def freedom(self) -> int:
        """Of the residuals, where no value is missing."""
        means = 0 if self.groups is None else int(self.groups.max()) + 1
        return len(self.columns) - means - self.columns.shape[1]

    @property
    def reach(self) -> float:
        return self.shuffles.movable_fraction(self.basis[:, -self.tested :])


@dataclass(frozen=True, eq=False)
class _Model:
    columns: Array
    names: list[str]
    tested: int

    @property
    def subject(self) -> str:
        return abbreviate_list(self.names[-self.tested :])

    def keeping(self, kept: Array) -> "_Model":
        names = [name for name, keep in zip(self.names, kept, strict=True) if keep]
        return _Model(self.columns[:, kept], names, self.tested)

    def varies_in(self, groups: Array) -> Array:
        """For each group, whether the tested columns differ between its rows."""
        tested = self.columns[:, -self.tested :]
        differs = np.abs(centre_in_groups(tested, groups)) > NEGLIGIBLE * np.abs(tested).max(axis=0)
        return np.bincount(groups, differs.any(axis=1)) > 0

    def has_means_of(self, groups: Array) -> bool:
        """True if the untested columns can give each group its own mean."""
        others = self.columns[:, : -self.tested]
        return bool(others.shape[1] - orthonormalise(others, groups)[1].sum() == groups.max() + 1)

    def design(self, groups: Array | None, shuffles: Shuffles, account: str, unit: str) -> Design:
        """Without the columns that the groups' means make needless."""
        kept = orthonormalise(self.columns, groups)[1]
        if not kept[-self.tested :].all():
            raise InputError(
                f"{self.subject}: cannot be tested, because inside each {unit} some of it is "
                "constant or follows from the other columns. Take those columns out of the "
                "formula, or test something that varies on its own."
            )
        model = self.keeping(kept)
        design = Design(model.columns, model.names, self.tested, groups, shuffles, account=account)
        if design.freedom < 1:
            raise InputError(
                f"{self.subject}: cannot be tested, as the model leaves no degrees of freedom. "
                f"Use fewer terms, or more {'blocks' if unit == 'block' else 'people'}."
            )
        return design


def arrange(
    matrix: Array,
    tested: Sequence[int],
    names: Sequence[str] | None = None,
    people: Array | None = None,
    blocks: Array | None = None,
) -> Design:
    """Choose a sound test for a design (scans, K), or raise InputError if there is none."""
    model = _checked(np.asarray(matrix, float), tested, names)
    scans = len(model.columns)
    people = np.arange(scans) if people is None else _labels(people, scans, "people")
    blocks = None if blocks is None else _labels(blocks, scans, "blocks")
    if model.varies_in(people).any():
        if blocks is not None and blocks.max() != people.max():
            warn("The blocks are not used: this test permutes sessions inside each person.")
        return _within_people(model, people)
    if blocks is None:
        return _between(model, people, people)
    own = _blocks_of(people, blocks)
    if _is_within(model, blocks):
        return _within_blocks(model, people, own)
    return _between(model, blocks, people)


def _labels(labels: Array, scans: int, name: str) -> Array:
    labels = np.asarray(labels)
    if labels.shape != (scans,) or (labels != labels).any():
        raise InputError(f"{name} must have one label for each of the design's {scans} rows.")
    return number_groups(labels.astype(str))


def _checked(matrix: Array, tested: Sequence[int], names: Sequence[str] | None) -> _Model:
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise InputError("The design must be finite numbers, with a row for each scan.")
    rows, count = matrix.shape
    names = list(names or (f"column {j}" for j in range(count)))
    if len(names) != count:
        raise InputError(f"The design has {count} columns, but there are {len(names)} names.")
    if not len(tested) or not all(-count <= j < count for j in tested):
        raise InputError(f"Give the columns to test by their numbers, from 0 to {count - 1}.")
    if rows <= count:
        raise InputError(
            f"The model has {count} columns ({abbreviate_list(names, 8)}), but only {rows} scans. "
            "Use fewer terms, or more people."
        )
    _refuse_collinear(matrix, names)
    if orthonormalise(np.column_stack([matrix, np.ones(rows)]))[1][-1]:
        raise InputError("The design has no intercept. Add a column of ones.")
    last = list(dict.fromkeys(int(j) % count for j in tested))
    order = [j for j in range(count) if j not in last] + last
    return _Model(matrix[:, order], [names[j] for j in order], len(last))


def _refuse_collinear(matrix: Array, names: Sequence[str]) -> None:
    kept = orthonormalise(matrix)[1]
    if kept.all():
        return
    j = int(kept.argmin())
    if not matrix[:, j].any():
        raise InputError(f"{names[j]}: is 0 for everyone. Merge some levels, or drop that term.")
    scaled = matrix[:, : j + 1] / np.linalg.norm(matrix[:, : j + 1], axis=0)
    shares = np.linalg.lstsq(scaled[:, :j], scaled[:, j])[0]
    sources = [name for name, share in zip(names, shares, strict=False) if abs(share) > 1e-5]
    raise InputError(
        f"{names[j]}: is collinear with {abbreviate_list(sources, 8)}, so their effects "
        "cannot be told "
        "apart. Take one of them out of the formula."
    )


def _within_people(model: _Model, people: Array) -> Design:
    varies = model.varies_in(people)
    if 2 * varies.sum() < len(varies):
        raise InputError(
            f"{model.subject}: differs between the sessions of only {varies.sum()} of "
            f"{len(varies)} people, which fits neither a test between people nor one within them. "
            "In the table, keep one session of each person, or only the people who have several."
        )
    account = (
        "The test was within people: each had their own mean, and sessions were permuted only "
        "inside each person."
    )
    design = model.design(people, Shuffles(people), account, "person")
    tested = model.columns[:, -model.tested :]
    within, total = (
        np.sum(centre_in_groups(tested, g) ** 2) for g in (people, np.zeros_like(people))
    )
    if 2 * within < total and not any(":" in name for name in model.names[-model.tested :]):
        warn(
            f"{model.subject}: varies mostly between people, but only its change within each is "
            "tested. To test between people, give all of a person's sessions one value."
        )
    if np.bincount(people).max() > 2:
        warn(
            "Permuting three or more sessions assumes that any two of a person's are equally "
            "alike. If people change at different rates, p is too small: keep the first and last."
        )
    return design


def _on_means(model: _Model, units: Array, unit: str) -> _Model:
    """A row for each unit, less the columns that only told its scans apart."""
    means = replace(model, columns=group_means(model.columns, units))
    changing = np.abs(centre_in_groups(model.columns, units)).max(axis=0)
    changing = changing > NEGLIGIBLE * np.abs(model.columns).max(axis=0)
    order = np.argsort(changing, kind="stable")
    kept = np.empty_like(changing)
    kept[order] = orthonormalise(means.columns[:, order])[1]
    others = kept & (np.arange(len(kept)) < len(kept) - model.tested)
    basis = orthonormalise(means.columns[:, others])[0]
    for j in np.flatnonzero(~kept):
        column = means.columns[:, j]
        rest = np.linalg.norm(column - basis @ (basis.T @ column))
        if kept.sum() < len(column) and rest > NEGLIGIBLE * np.linalg.norm(model.columns[:, j]):
            warn(
                f"{model.names[j]}: as a {unit}'s mean, it is collinear with {model.subject}, "
                "so it was left out, and the test is of both together."
            )
    return means.keeping(kept)


def _blocks_of(people: Array, blocks: Array) -> Array:
    """Each person's block."""
    own = np.zeros(people.max() + 1, int)
    own[people] = blocks
    if split := len({*people[own[people] != blocks]}):
        raise InputError(
            f"The sessions of {split} people are in different blocks. Give each person one block."
        )
    return own


def _between(model: _Model, units: Array, people: Array) -> Design:
    """A test on the means of ``units``, which are people or blocks.

    Exchanging whole blocks of unaveraged rows gives too many false positives where blocks are few,
    as t then has the rows' degrees of freedom and not the blocks'.
    """
    members = np.bincount(units[np.unique(people, return_index=True)[1]])
    sizes = number_groups(
        np.column_stack([members, np.bincount(units)])
    )  # on which variance depends
    unit, many = ("block", "blocks") if members.max() > 1 else ("person", "people")
    averaged = units if len(sizes) < len(units) else None
    account = "" if averaged is None else f"Each {unit}'s scans were averaged. "
    model = model if averaged is None else _on_means(model, units, unit)
    flipped = f"{account}The sign of each {unit}'s residual was flipped at random"
    everyone = np.zeros(len(model.columns), int)
    if not model.has_means_of(everyone):
        design = model.design(None, Shuffles(None), f"{flipped}, as the test is of a mean.", unit)
    else:
        account += f"{many.title()}{' with as many scans' * bool(sizes.any())} were permuted."
        design = model.design(everyone, Shuffles(sizes), account, unit)
        if design.reach < 0.5:
            account = f"{flipped}, as too few had as many scans to be permuted."
            design = model.design(None, Shuffles(None), account, unit)
    _doubt_inflation(design)
    return replace(design, averaged=averaged, independent=True)


def _is_within(model: _Model, blocks: Array) -> bool:
    """True for sites, and for families whose members mostly differ in what is tested."""
    varies = model.varies_in(blocks)
    if not (varies.any() and model.has_means_of(np.zeros_like(blocks))):
        return False
    return len(varies) < _MANY_BLOCKS or varies[blocks].mean() >= 0.5 or model.has_means_of(blocks)


def _within_blocks(model: _Model, people: Array, blocks: Array) -> Design:
    """``blocks`` has each person's."""
    # Without the blocks' means, the other columns would fit some of the blocks' differences, and
    # leave in the residuals a trend that permuting destroys. That would pass for an effect.
    account = "Each person's scans were averaged. " * (len(blocks) < len(people))
    account += "Each block had its own mean, and people were permuted only inside their block."
    model = _on_means(model, people, "person")
    alike = number_groups(np.column_stack([blocks, np.bincount(people)]))
    design = model.design(blocks, Shuffles(alike), account, "block")
    if design.reach < 0.5:
        design = replace(design, shuffles=Shuffles(blocks))
        warn(
            f"{model.subject}: goes with people's number of sessions, so some means are noisier "
            "than others and p may be too small. Keep as many sessions of everyone."
        )
    if idle := np.count_nonzero(~model.varies_in(blocks)[blocks]):
        warn(
            f"{model.subject}: does not vary inside the blocks of {idle} of {len(blocks)} people, "
            "who therefore add almost nothing to the test."
        )
    _doubt_inflation(design)
    return replace(design, averaged=people)


def _doubt_inflation(design: Design) -> None:
    tested = centre_in_groups(design.columns[:, -design.tested :], design.groups)
    own = np.sum((design.basis[:, -design.tested :].T @ tested) ** 2, axis=0)
    for name, inflation in zip(
        design.names[-design.tested :], np.sum(tested**2, axis=0) / own, strict=True
    ):
        if inflation > _MOST_INFLATION:
            warn(
                f"{name}: is nearly collinear with the other columns (variance inflation "
                f"{inflation:.0f}), so the test has little power."
            )
