rule awkward:
    input:
        code=code("studies.awkward.run"),
    output:
        f"{RAW}/awkward.csv",
    log:
        f"{LOGS}/awkward.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        call="studies.awkward.run",
        settings=config["awkward"],
    script:
        SCRIPT


rule awkward_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/awkward.csv",
    output:
        f"{RESULTS}/awkward.csv",
    log:
        f"{LOGS}/awkward_table.log",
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
