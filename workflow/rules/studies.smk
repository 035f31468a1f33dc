STUDY = WORK / "studies" / "{analysis}"
TRUTH = STUDY / "truth.parquet"
SAMPLES = STUDY / "{mechanism}" / "{outcome}" / "{batch}.parquet"


@cache
def studies():
    return plainly(looking_ahead.current_studies, RUN, PLAN)


def unit_studied(wildcards):
    return SimpleNamespace(unit=studies()[wildcards.analysis].unit)


def sampling(wildcards):
    return [studies()[wildcards.analysis].sampling]


def study_origin(wildcards):
    return key_of(windows_origin(unit_studied(wildcards)), PLAN.life_table)


def sample_files(wildcards):
    asked = RUN.config.validation or Validation()
    batches = sizes.batches(asked.samples, asked.samples_per_job)
    return [
        file
        for name, own in studies().items()
        for file in expand(
            str(SAMPLES),
            analysis=name,
            mechanism=own.mechanisms,
            outcome=asked.outcomes,
            batch=batches,
        )
    ]


rule define_study:
    input:
        cohorts,
        windows=lambda w: of_unit(WINDOWS, unit_studied(w)),
    output:
        TRUTH,
    log:
        LOGS / "{analysis}" / "define_study.log",
    localrule: True
    params:
        unit=lambda w: unit_studied(w).unit,
        sampling=sampling,
        made_from=study_origin,
    message:
        "{wildcards.analysis}: setting up the resampling study"
    script:
        "../scripts/define_study.py"


rule replicate:
    input:
        cohorts,
        windows=lambda w: of_unit(WINDOWS, unit_studied(w)),
    output:
        SAMPLES,
    log:
        LOGS / "{analysis}" / "replicate.{mechanism}.{outcome}.{batch}.log",
    wildcard_constraints:
        mechanism="[^/]+",
        outcome="[^/]+",
    resources:
        **requests(
            lambda w: len(sizes.numbers_in(w.batch)) * sampling(w)[0].imputation.m,
            lambda w: max(sampling(w)[0].patients, studies()[w.analysis].population),
        ),
    params:
        unit=lambda w: unit_studied(w).unit,
        sampling=sampling,
        mechanism=lambda w: [studies()[w.analysis].mechanisms[w.mechanism]],
        made_from=study_origin,
    message:
        "{wildcards.analysis}: analysing samples {wildcards.batch}"
    script:
        "../scripts/replicate.py"


rule summarise_study:
    input:
        cohorts,
        truths=lambda w: expand(str(TRUTH), analysis=studies()),
        samples=sample_files,
    output:
        directory(RESULTS / "validation"),
    log:
        LOGS / "summarise_study.log",
    localrule: True
    params:
        studies=lambda w: studies(),
        simulated=bool(RUN.config.simulate),
        made_from=lambda w: key_of(
            [study_origin(SimpleNamespace(analysis=name)) for name in studies()],
            RUN.code["reporting"],
        ),
    message:
        "summarising the resampling study"
    script:
        "../scripts/summarise_study.py"
