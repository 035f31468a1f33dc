# The resampling study of `stagesurv validate`: hide values in samples, impute them, and compare.

STUDY = WORK / "studies" / "{analysis}"
TRUTH = STUDY / "truth.parquet"
SAMPLES = STUDY / "{mechanism}" / "{outcome}" / "{batch}.parquet"


@cache
def studies():
    """Return the study of each analysis that has one. Only a run that validates works them out."""
    return exit_on_input_error(plan_cache.current_studies, RUN, PLAN)


def study_of(wildcards):
    """Return the study of this job's analysis."""
    return studies()[wildcards.analysis]


def studied_windows(wildcards):
    """Return the file that has the patients of this job's analysis."""
    return unit_files(WINDOWS, for_unit(study_of(wildcards).unit))


def study_origin(wildcards):
    """Return a digest of all that the patients and the life table of a study depend on."""
    return key_of(windows_origin(for_unit(study_of(wildcards).unit)), PLAN.life_table_digest)


def replicate_passes(wildcards):
    """Return how many data sets this job analyses: each imputation of each of its samples."""
    return batch_length(wildcards) * study_of(wildcards).sampling.imputation.m


def replicate_patients(wildcards):
    """Return the size of a sample or, if it is larger, of the population that it is drawn from."""
    study = study_of(wildcards)
    return max(study.sampling.patients, study.population)


def sample_files(wildcards):
    """Return the files of all the samples of all the studies.

    There is one for each batch of samples, each mechanism by which values go missing, and each form
    that the outcome has in the imputation model.
    """
    validation = RUN.config.validation or Validation()
    batches = sizes.batches(validation.samples, validation.samples_per_job)
    files = []
    for name, study in studies().items():
        files += expand(
            str(SAMPLES),
            analysis=name,
            mechanism=study.mechanisms,
            outcome=validation.outcomes,
            batch=batches,
        )
    return files


def summary_origin(wildcards):
    """Return a digest of all that the summary of the studies depends on, besides their settings."""
    origins = [study_origin(SimpleNamespace(analysis=name)) for name in studies()]
    return key_of(origins, RUN.code["reporting"])


rule define_study:
    input:
        cohorts,
        windows=studied_windows,
    output:
        TRUTH,
    log:
        LOGS / "{analysis}" / "define_study.log",
    localrule: True
    conda:
        conda_environment
    params:
        unit=lambda wildcards: study_of(wildcards).unit,
        sampling=lambda wildcards: [study_of(wildcards).sampling],
        made_from=study_origin,
    message:
        "{wildcards.analysis}: setting up the resampling study"
    script:
        "../scripts/define_study.py"


rule replicate:
    input:
        cohorts,
        windows=studied_windows,
    output:
        SAMPLES,
    log:
        LOGS / "{analysis}" / "replicate.{mechanism}.{outcome}.{batch}.log",
    wildcard_constraints:
        mechanism="[^/]+",
        outcome="[^/]+",
    conda:
        conda_environment
    resources:
        **requests(replicate_passes, replicate_patients, has_base_time=True),
    params:
        unit=lambda wildcards: study_of(wildcards).unit,
        sampling=lambda wildcards: [study_of(wildcards).sampling],
        mechanism=lambda wildcards: [study_of(wildcards).mechanisms[wildcards.mechanism]],
        made_from=study_origin,
    message:
        "{wildcards.analysis}: analysing samples {wildcards.batch}"
    script:
        "../scripts/replicate.py"


rule summarise_study:
    input:
        cohorts,
        truths=lambda wildcards: expand(str(TRUTH), analysis=studies()),
        samples=sample_files,
    output:
        directory(RESULTS / "validation"),
    log:
        LOGS / "summarise_study.log",
    localrule: True
    conda:
        conda_environment
    params:
        studies=lambda wildcards: studies(),
        simulated=bool(RUN.config.simulate),
        made_from=summary_origin,
    message:
        "summarising the resampling study"
    script:
        "../scripts/summarise_study.py"
