include: "workflow/rules/common.smk"
include: "workflow/rules/recordings.smk"
include: "workflow/rules/features.smk"
include: "workflow/rules/training.smk"
include: "workflow/rules/summary.smk"


rule all:
    default_target: True
    input:
        study.targets(*WHOLE_STUDY),


rule preprocess:
    input:
        study.targets("clean"),


rule features:
    input:
        study.targets("cube"),


rule scores:
    input:
        study.targets("score"),


rule bundle:
    input:
        study.bundle,


onstart:
    study.start()


onsuccess:
    study.finish(success=True)


onerror:
    study.finish(success=False)
