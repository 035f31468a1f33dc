# stagesurv: from a registry's case file and a life table to its survival report.
#
# snakemake --cores 2                                        the demonstration
# snakemake --cores 2 --configfile my.yaml --config results=out


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        files_of_target,


# `stagesurv run --dry-run` looks past the rules of this file: it knows what they would give.
if TARGET != "preview":

    include: "workflow/rules/ingestion.smk"


include: "workflow/rules/population.smk"
include: "workflow/rules/cohort.smk"
include: "workflow/rules/imputation.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/rates.smk"
include: "workflow/rules/pooling.smk"
include: "workflow/rules/reporting.smk"
include: "workflow/rules/studies.smk"
