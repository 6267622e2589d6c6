rule questions:
    input:
        code=code("studies.questions.run"),
    output:
        f"{RAW}/questions.csv",
    log:
        f"{LOGS}/questions.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=20,
    params:
        call="studies.questions.run",
        settings=config["questions"],
    script:
        SCRIPT


rule questions_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/questions.csv",
    output:
        f"{RESULTS}/questions.csv",
    log:
        f"{LOGS}/questions_table.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="jobs.joined",
    script:
        SCRIPT
