# Give each site of the annual report its incidence, mortality and prevalence.

SITE_RATES = UNIT / "rates.zip"
# By the name of the unit. A site in which survival has no patient is here, and not in UNITS.
RATE_SITES = PLAN.rate_sites if PLAN else {}


def stage_plan(wildcards):
    """Return what a site's figures by stage depend on, or None if it has none."""
    return PLAN.stage_plan(wildcards.unit)


def stage_imputations(wildcards):
    """Return the files of a site's main imputations, if its figures by stage need them."""
    stages = stage_plan(wildcards)
    return imputation_files(wildcards, MAIN) if stages and stages.m else []


def site_rates_files(wildcards):
    """Return the file of a unit's rates, or none if it is no site of the annual report."""
    return unit_files(SITE_RATES, wildcards) if wildcards.unit in RATE_SITES else []


def site_rates_origin(wildcards):
    """Return a digest of all that a unit's rates depend on, or None if it has none."""
    if wildcards.unit not in RATE_SITES:
        return None
    stages = stage_plan(wildcards)
    imputed_from = None
    if stages and stages.m:
        imputed_from = (windows_origin(wildcards), specifications(wildcards))
    return key_of(
        RUN.code["computing"],
        RATE_SITES[wildcards.unit],
        stages,
        imputed_from,
        rate_settings(wildcards),
        PLAN.counts_digest,
    )


def rate_settings(wildcards):
    """Return the config's keys for rates, with the seed only if the site has figures by stage."""
    settings = RateSettings.of(RUN.config)
    return settings if stage_plan(wildcards) else settings.but(seed=0)


def rates_passes(wildcards):
    """Return how many passes over its tumours a site's rates are worth."""
    stages = stage_plan(wildcards)
    return 1 + sizes.DRAW * (stages.m if stages else 0)


rule estimate_rates:
    input:
        cohorts,
        imputations=stage_imputations,
        population=[WORK / "population.parquet"] if RUN.config.population else [],
    output:
        SITE_RATES,
    log:
        LOGS / "{unit}" / "estimate_rates.log",
    group:
        slurm_group
    conda:
        conda_environment
    resources:
        **requests(rates_passes, lambda wildcards: RATE_SITES[wildcards.unit].tumours),
    params:
        site=lambda wildcards: [RATE_SITES[wildcards.unit]],
        stages=lambda wildcards: [stage_plan(wildcards)],
        settings=lambda wildcards: [rate_settings(wildcards)],
        made_from=site_rates_origin,
    message:
        "{wildcards.unit}: counting incidence and prevalence"
    script:
        "../scripts/estimate_rates.py"
