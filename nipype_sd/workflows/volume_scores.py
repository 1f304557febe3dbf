"""The nodes that score a study of volumes, and write its tables.

In each function, ``label_names`` is the one table that names the regions of every subject's
labels. Every table has its JSON sidecar beside it.

The nodes of the tables warn of outliers. They are not light, or a study would not show that.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from ..interfaces.volume_scores import (
    RegionVolumes,
    RegionVolumeTables,
    ScoreLabelVolumes,
    VolumeRegistrationTable,
    VolumeScoreTables,
)
from .batches import Batch, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .volume_cohort import VolumeCohort


def add_volume_registration_table(
    builder: WorkflowBuilder, cohort: VolumeCohort, quality: Port
) -> Port:
    """Add the node that tabulates each subject's ``quality`` file, and return the table."""
    interface = VolumeRegistrationTable(rows=cohort.id_rows())
    return Port(builder.add("registration_table", interface, quality=quality), "table")


def add_volume_scores(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    cv_folds: Sequence[Sequence[int]],
    predicted: Port,
    label_names: Port,
) -> dict[str, Port]:
    """Add the nodes that score cross-validated labels against the subjects' own.

    `cv_folds` has the positions of each cross-validation fold's subjects, and `predicted` lists
    their labels one cross-validation fold after another. Returns ``subjects_table``,
    ``structures_table``, and ``tables``, which has both and their sidecars.
    """
    tested = cohort.select(list(chain.from_iterable(cv_folds)))

    def scoring_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that scores one batch of the tested subjects."""
        return {
            "predicted": predicted.pick(batch),
            "reference": tested.select(batch).files("labels"),
            "label_names": label_names,
        }

    step = add_batched_step(builder, "score", ScoreLabelVolumes, tested.positions, scoring_inputs)

    rows = cohort.id_rows()
    tested_rows = []
    for number, cv_fold in enumerate(cv_folds, start=1):
        for i in cv_fold:
            tested_rows.append({**rows[i], "fold": number})

    interface = VolumeScoreTables(rows=tested_rows)
    tables = builder.add("score_tables", interface, scores=step.gather("scores"))
    return {
        "subjects_table": Port(tables, "subjects_table"),
        "structures_table": Port(tables, "structures_table"),
        "tables": Port(tables, "out_files"),
    }


def add_region_volumes(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    labels: Port,
    origins: Sequence[str],
    label_names: Port,
) -> dict[str, Port]:
    """Add the nodes that measure regions, and return each subject's ``long`` and ``wide`` table.

    `labels` lists a file for every subject, and `origins` says whether that is ``"own"`` or
    ``"predicted"``. For a second parcellation, give a builder with another prefix.
    """
    rows = _make_region_rows(cohort, origins)

    def measuring_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that measures one batch."""
        return {
            "rows": [rows[i] for i in batch],
            "labels": labels.pick(batch),
            "label_names": label_names,
        }

    step = add_batched_step(builder, "volumes", RegionVolumes, cohort.positions, measuring_inputs)
    return {form: step.gather(form) for form in ("long", "wide")}


def add_region_volume_tables(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    long_tables: Port | list[str],
    origins: Sequence[str],
) -> Port:
    """Add the node that joins the subjects' long tables, which may be those of earlier runs.

    The port lists the cohort's long table, its sidecar, the wide table and its sidecar. As for
    surfaces, the tables' work names end in ``long.tsv`` and ``wide.tsv``.
    """
    interface = RegionVolumeTables(rows=_make_region_rows(cohort, origins))
    return Port(builder.add("volume_tables", interface, regions=long_tables), "out_files")


def _make_region_rows(cohort: VolumeCohort, origins: Sequence[str]) -> list[dict[str, Any]]:
    """Return the columns that start each subject's rows in the tables of regions."""
    rows = cohort.id_rows()
    return [{**row, "labels": origin} for row, origin in zip(rows, origins, strict=True)]
