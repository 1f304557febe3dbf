"""The BIDS App as Python functions.

Both functions spell out every field of `Options`, so that ``help()`` and editors can show them.
A test holds their signatures and their docstrings against that class.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ..defaults import Kind
from ..geometry.jit import one_blas_thread
from ..io.endings import PathLike
from ..io.stored.dataset import describe_output_folder
from ..io.stored.results import Results
from ..workflows.plan import Plan
from .options import Options
from .passed_checks import PassedChecks
from .resources import choose_resources
from .run import plan_and_run, plan_domains

__all__ = ["Results", "plan_study", "run_study"]


def run_study(
    input_dir: PathLike,
    output_dir: PathLike,
    level: str,
    *,
    participant_label: str | Sequence[str] = Options.participant_label,
    participant_list: PathLike | None = Options.participant_list,
    share: str | tuple[int, int] | None = Options.share,
    session_label: str | Sequence[str] = Options.session_label,
    fs_subjects_dir: PathLike | None = Options.fs_subjects_dir,
    bids_filter: Mapping[str, Any] | str | Sequence[str] = {},
    bids_filter_file: PathLike | None = Options.bids_filter_file,
    hcp_mesh: str | None = Options.hcp_mesh,
    skip_bad_subjects: bool = Options.skip_bad_subjects,
    hemi: str | Sequence[str] = Options.hemi,
    labels: str | None = Options.labels,
    method: str = Options.method,
    smoothness: float | None = Options.smoothness,
    features: Mapping[str, float] | str | Sequence[str] = {},
    mask: str | None = Options.mask,
    exclude: str | None = Options.exclude,
    atlas: PathLike | None = Options.atlas,
    new_spheres: bool = Options.new_spheres,
    rounds: int | None = Options.rounds,
    use_registration: str | None = Options.use_registration,
    symmetric: bool = Options.symmetric,
    measures: str | Sequence[str] = Options.measures,
    fwhm: float = Options.fwhm,
    no_report: bool = Options.no_report,
    output_spaces: str | Sequence[str] = Options.output_spaces,
    cifti_output: bool | str = Options.cifti_output,
    parcellations: PathLike | Sequence[PathLike] = Options.parcellations,
    as_msmsulc: bool = Options.as_msmsulc,
    classifier: Kind | None = Options.classifier,
    leave_out: int | None = Options.leave_out,
    strict_cv: bool = Options.strict_cv,
    areas: str | Sequence[str] = Options.areas,
    nprocs: int | None = Options.nprocs,
    omp_nthreads: int = Options.omp_nthreads,
    mem_gb: float | None = Options.mem_gb,
    work_dir: PathLike | None = Options.work_dir,
    use_plugin: PathLike | None = Options.use_plugin,
    verbose: int = Options.verbose,
) -> Results:
    """Do what ``nipype-sd INPUT_DIR OUTPUT_DIR LEVEL`` does, and open the results.

    The keywords are the command's options, with ``_`` for ``-``. One that would have no effect is
    refused. Warnings go to the ``nipype_sd`` logger. In a script, call this function under
    ``if __name__ == "__main__":``, since workers may import the script.

    Parameters
    ----------
    input_dir : str or Path
        A folder of FreeSurfer, HCP, CAT12 or BIDS derivatives, or a BIDS dataset that holds one.
    output_dir : str or Path
        The folder for the results, which becomes a BIDS derivatives dataset.
    level : {"participant", "group"}
        The group level builds an atlas, registers everyone to it, and writes group maps, tables and
        a report. The participant level registers each subject to a finished atlas.
    participant_label : str or sequence of str, default ()
        The participants to use, with or without ``sub-``. By default all are used.
    participant_list : str or Path, optional
        A file of participants to use: one ID a line, or a table such as ``participants.tsv``.
    share : str or (int, int), optional
        ``"K/N"`` or ``(K, N)``, to use only the K-th of N equal shares of the scans, as in an array
        job. Only at participant level.
    session_label : str or sequence of str, default ()
        The sessions to use, with or without ``ses-``. By default all are used.
    fs_subjects_dir : str or Path, optional
        The folder that holds the reconstructions. By default it is searched for in `input_dir`.
    bids_filter : mapping or sequence of str, default {}
        BIDS entities that choose between files of one kind, as ``{"run": 1}`` or
        ``["run=1"]``.
    bids_filter_file : str or Path, optional
        fMRIPrep's JSON file of filters, of which the ``t1w`` query applies.
    hcp_mesh : {"native", "32k"}, optional
        The mesh to read from HCP folders. By default it is the native one, where there is one.
    skip_bad_subjects : bool, default False
        Whether to go on without the subjects whose input is faulty.
    hemi : {"L", "R"} or a sequence of those, default ()
        The hemispheres to use. By default they are those that both the input and the atlas have.
    labels : str, optional
        At group level, the name of the subjects' own parcellation, to train a classifier on. At
        participant level, the one parcellation to predict, rather than all that the atlas can.
    method : {"demons", "dartel", "spectral", "geometric"}, default "demons"
        The registration method. Spectral matching needs no spheres. Geometric Demons works on the
        cohort's volumes, and refuses the keywords that are about surfaces.
    smoothness : float, optional
        The factor on the warp's smoothing, from 0.25 to 8. A higher one distorts less, and a lower
        one fits closer. The default is the atlas's own, or else 1. For volumes the least is 0.5.
    features : mapping or sequence of str, default {}
        Further per-vertex maps to register on, with their weights, as ``{"myelin": 2}`` or
        ``["myelin=2"]``. Sulcal depth has weight 1. The names sulc, curv and shape scale the
        built-in features. The atlas's own features are used too.
    mask : str, optional
        The name of each subject's mask of the vertices to use, such as ``"cortex"``. For
        volumes, it is that of a brain mask to use in place of the usual one.
    exclude : str, optional
        The name of a mask of vertices or voxels to leave out, in the subjects that have one.
    atlas : str or Path, optional
        A finished atlas: ``"fsaverage"``, an atlas file, a FreeSurfer ``.tif`` template, or an
        earlier output folder. By default the group level builds one, and the participant level
        takes the one in `output_dir`, or else fsaverage. For volumes it is an earlier output
        folder, or its ``tpl-studyvol``.
    new_spheres : bool, default False
        Whether to make every subject's sphere from its white surface, not only the missing ones.
    rounds : int, optional
        How often to register all subjects and average them, in building the atlas: 0 or more. The
        default is 2, or 1 for spectral matching, or 4 for volumes.
    use_registration : str, optional
        The name of another tool's registered spheres, such as ``"sphere.reg"``, to evaluate in
        place of registering. Only at group level.
    symmetric : bool, default False
        Whether to use one atlas for both hemispheres, and map each measure's asymmetry.
    measures : str or sequence of str, default ()
        The per-vertex maps to resample onto the atlas's mesh, such as ``"thickness"``.
        ``"NAME:map"`` says that the values are averaged, and ``"NAME:amount"`` that they add up.
    fwhm : float, default 0.0
        The full width at half maximum by which to smooth the measures, from 0 to 100 mm.
    no_report : bool, default False
        Whether to leave out the group level's ``report.html``, or the participant level's page for
        each subject, such as ``sub-01.html``.
    output_spaces : str or sequence of str, default ()
        The standard spaces to write results in, beside the atlas's own: any of fsaverage5,
        fsaverage6, fsaverage and fsLR.
    cifti_output : bool or "91k", default False
        Whether to write both hemispheres' measures and labels on fsLR as CIFTI files too.
    parcellations : str, Path or a sequence of those, default ()
        The standard parcellations to put on each subject: names such as ``"Desikan2006"``, or label
        files on fsaverage or fsLR.
    as_msmsulc : bool, default False
        Whether to write the fsLR spheres also under the name that makes sMRIPrep skip MSMSulc.
    classifier : {"fusion", "bayes", "vote"}, optional
        The kind of classifier to train on `labels`. The default is fusion.
    leave_out : int, optional
        The number of people in a cross-validation fold, or 0 to skip cross-validation. The default
        is 10.
    strict_cv : bool, default False
        Whether to leave each cross-validation fold out of the atlas too.
    areas : str or sequence of str, default ()
        The names of labelled areas whose borders to compare between subjects. Only at group level.
    nprocs : int, optional
        The number of cores to use in all. By default all that are available are used.
    omp_nthreads : int, default 1
        The number of threads in each process.
    mem_gb : float, optional
        The memory to use in all, in GB. The default is 90 % of the machine's, or a SLURM job's own.
    work_dir : str or Path, optional
        The folder for intermediate files. The default is ``.work`` in `output_dir`.
    use_plugin : str or Path, optional
        A Nipype plugin file, to run on SLURM, SGE or PBS rather than on this machine.
    verbose : int, default 0
        How much Nipype logs: nothing with 0, each step with 1, and every detail with 2.

    Returns
    -------
    results : Results
        The output folder, to read as tables and arrays.

    Raises
    ------
    InputError
        If an option or an input file is at fault. The message has a line for each problem.

    See Also
    --------
    plan_study : Only check the input, to run the workflow yourself.

    Examples
    --------
    >>> results = run_study(
    ...     "bids_examples/freesurfer",
    ...     "out",
    ...     "group",
    ...     labels="regions",
    ...     leave_out=4,
    ...     measures=["thickness"],
    ... )  # doctest: +SKIP
    >>> mean_dice = results.table("cv_subjects").dice.mean()  # doctest: +SKIP
    >>> subjects, thickness = results.maps("thickness")  # doctest: +SKIP
    """
    options = Options(**locals())  # So far, the only local variables are the arguments.
    with one_blas_thread():
        outcome = plan_and_run(options, options.command())
        if not outcome.plans:
            # The share has no subjects, so nothing was written, yet the folder must open.
            describe_output_folder(options.output_dir, of_volumes=options.is_for_volumes)
    return Results(output_dir)


def plan_study(
    input_dir: PathLike,
    output_dir: PathLike,
    level: str,
    *,
    participant_label: str | Sequence[str] = Options.participant_label,
    participant_list: PathLike | None = Options.participant_list,
    share: str | tuple[int, int] | None = Options.share,
    session_label: str | Sequence[str] = Options.session_label,
    fs_subjects_dir: PathLike | None = Options.fs_subjects_dir,
    bids_filter: Mapping[str, Any] | str | Sequence[str] = {},
    bids_filter_file: PathLike | None = Options.bids_filter_file,
    hcp_mesh: str | None = Options.hcp_mesh,
    skip_bad_subjects: bool = Options.skip_bad_subjects,
    hemi: str | Sequence[str] = Options.hemi,
    labels: str | None = Options.labels,
    method: str = Options.method,
    smoothness: float | None = Options.smoothness,
    features: Mapping[str, float] | str | Sequence[str] = {},
    mask: str | None = Options.mask,
    exclude: str | None = Options.exclude,
    atlas: PathLike | None = Options.atlas,
    new_spheres: bool = Options.new_spheres,
    rounds: int | None = Options.rounds,
    use_registration: str | None = Options.use_registration,
    symmetric: bool = Options.symmetric,
    measures: str | Sequence[str] = Options.measures,
    fwhm: float = Options.fwhm,
    no_report: bool = Options.no_report,
    output_spaces: str | Sequence[str] = Options.output_spaces,
    cifti_output: bool | str = Options.cifti_output,
    parcellations: PathLike | Sequence[PathLike] = Options.parcellations,
    as_msmsulc: bool = Options.as_msmsulc,
    classifier: Kind | None = Options.classifier,
    leave_out: int | None = Options.leave_out,
    strict_cv: bool = Options.strict_cv,
    areas: str | Sequence[str] = Options.areas,
    nprocs: int | None = Options.nprocs,
    omp_nthreads: int = Options.omp_nthreads,
    mem_gb: float | None = Options.mem_gb,
    work_dir: PathLike | None = Options.work_dir,
    use_plugin: PathLike | None = Options.use_plugin,
    verbose: int = Options.verbose,
) -> Plan:
    """Check a study's options and input as `run_study` does, and return its plan.

    Every subject's files are read, but nothing is registered. The keywords are those of
    `run_study`. You choose where and how the planned workflow runs, so `work_dir` and
    `use_plugin` are only checked, and `verbose` is not used.

    Parameters
    ----------
    input_dir : str or Path
        A folder of FreeSurfer, HCP, CAT12 or BIDS derivatives, or a BIDS dataset that holds one.
    output_dir : str or Path
        The folder for the results, which becomes a BIDS derivatives dataset.
    level : {"participant", "group"}
        The group level builds an atlas, registers everyone to it, and writes group maps, tables and
        a report. The participant level registers each subject to a finished atlas.
    participant_label : str or sequence of str, default ()
        The participants to use, with or without ``sub-``. By default all are used.
    participant_list : str or Path, optional
        A file of participants to use: one ID a line, or a table such as ``participants.tsv``.
    share : str or (int, int), optional
        ``"K/N"`` or ``(K, N)``, to use only the K-th of N equal shares of the scans, as in an array
        job. Only at participant level.
    session_label : str or sequence of str, default ()
        The sessions to use, with or without ``ses-``. By default all are used.
    fs_subjects_dir : str or Path, optional
        The folder that holds the reconstructions. By default it is searched for in `input_dir`.
    bids_filter : mapping or sequence of str, default {}
        BIDS entities that choose between files of one kind, as ``{"run": 1}`` or
        ``["run=1"]``.
    bids_filter_file : str or Path, optional
        fMRIPrep's JSON file of filters, of which the ``t1w`` query applies.
    hcp_mesh : {"native", "32k"}, optional
        The mesh to read from HCP folders. By default it is the native one, where there is one.
    skip_bad_subjects : bool, default False
        Whether to go on without the subjects whose input is faulty.
    hemi : {"L", "R"} or a sequence of those, default ()
        The hemispheres to use. By default they are those that both the input and the atlas have.
    labels : str, optional
        At group level, the name of the subjects' own parcellation, to train a classifier on. At
        participant level, the one parcellation to predict, rather than all that the atlas can.
    method : {"demons", "dartel", "spectral", "geometric"}, default "demons"
        The registration method. Spectral matching needs no spheres. Geometric Demons works on the
        cohort's volumes, and refuses the keywords that are about surfaces.
    smoothness : float, optional
        The factor on the warp's smoothing, from 0.25 to 8. A higher one distorts less, and a lower
        one fits closer. The default is the atlas's own, or else 1. For volumes the least is 0.5.
    features : mapping or sequence of str, default {}
        Further per-vertex maps to register on, with their weights, as ``{"myelin": 2}`` or
        ``["myelin=2"]``. Sulcal depth has weight 1. The names sulc, curv and shape scale the
        built-in features. The atlas's own features are used too.
    mask : str, optional
        The name of each subject's mask of the vertices to use, such as ``"cortex"``. For
        volumes, it is that of a brain mask to use in place of the usual one.
    exclude : str, optional
        The name of a mask of vertices or voxels to leave out, in the subjects that have one.
    atlas : str or Path, optional
        A finished atlas: ``"fsaverage"``, an atlas file, a FreeSurfer ``.tif`` template, or an
        earlier output folder. By default the group level builds one, and the participant level
        takes the one in `output_dir`, or else fsaverage. For volumes it is an earlier output
        folder, or its ``tpl-studyvol``.
    new_spheres : bool, default False
        Whether to make every subject's sphere from its white surface, not only the missing ones.
    rounds : int, optional
        How often to register all subjects and average them, in building the atlas: 0 or more. The
        default is 2, or 1 for spectral matching, or 4 for volumes.
    use_registration : str, optional
        The name of another tool's registered spheres, such as ``"sphere.reg"``, to evaluate in
        place of registering. Only at group level.
    symmetric : bool, default False
        Whether to use one atlas for both hemispheres, and map each measure's asymmetry.
    measures : str or sequence of str, default ()
        The per-vertex maps to resample onto the atlas's mesh, such as ``"thickness"``.
        ``"NAME:map"`` says that the values are averaged, and ``"NAME:amount"`` that they add up.
    fwhm : float, default 0.0
        The full width at half maximum by which to smooth the measures, from 0 to 100 mm.
    no_report : bool, default False
        Whether to leave out the group level's ``report.html``, or the participant level's page for
        each subject, such as ``sub-01.html``.
    output_spaces : str or sequence of str, default ()
        The standard spaces to write results in, beside the atlas's own: any of fsaverage5,
        fsaverage6, fsaverage and fsLR.
    cifti_output : bool or "91k", default False
        Whether to write both hemispheres' measures and labels on fsLR as CIFTI files too.
    parcellations : str, Path or a sequence of those, default ()
        The standard parcellations to put on each subject: names such as ``"Desikan2006"``, or label
        files on fsaverage or fsLR.
    as_msmsulc : bool, default False
        Whether to write the fsLR spheres also under the name that makes sMRIPrep skip MSMSulc.
    classifier : {"fusion", "bayes", "vote"}, optional
        The kind of classifier to train on `labels`. The default is fusion.
    leave_out : int, optional
        The number of people in a cross-validation fold, or 0 to skip cross-validation. The default
        is 10.
    strict_cv : bool, default False
        Whether to leave each cross-validation fold out of the atlas too.
    areas : str or sequence of str, default ()
        The names of labelled areas whose borders to compare between subjects. Only at group level.
    nprocs : int, optional
        The number of cores to use in all. By default all that are available are used.
    omp_nthreads : int, default 1
        The number of threads in each process.
    mem_gb : float, optional
        The memory to use in all, in GB. The default is 90 % of the machine's, or a SLURM job's own.
    work_dir : str or Path, optional
        The folder for intermediate files. The default is ``.work`` in `output_dir`.
    use_plugin : str or Path, optional
        A Nipype plugin file, to run on SLURM, SGE or PBS rather than on this machine.
    verbose : int, default 0
        How much Nipype logs: nothing with 0, each step with 1, and every detail with 2.

    Returns
    -------
    plan : Plan
        The argument for `nipype_sd.workflows.init_study_wf`. Its ``jobs`` has the plan of each
        hemisphere or of the volumes, whose ``subjects`` are the files that were found.

    Raises
    ------
    InputError
        If an option or an input file is at fault. The message has a line for each problem.

    Examples
    --------
    >>> cohort = "bids_examples/freesurfer"
    >>> plan = plan_study(cohort, "out", "group", participant_label=["01", "02"])
    >>> [subject.name for subject in plan.jobs[0].subjects]
    ['sub-01', 'sub-02']
    """
    options = Options(**locals())  # So far, the only local variables are the arguments.
    with one_blas_thread():
        passed_checks = PassedChecks(options.output_dir)
        plans = plan_domains(options, choose_resources(options), passed_checks)
    return Plan(level, plans, options.command())
