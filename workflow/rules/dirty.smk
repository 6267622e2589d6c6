rule dirty:
    input:
        code=code("studies.dirty.run"),
    output:
        f"{RAW}/dirty.csv",
    log:
        f"{LOGS}/dirty.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        call="studies.dirty.run",
        settings=config["dirty"],
    script:
        SCRIPT


rule dirty_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/dirty.csv",
    output:
        f"{RESULTS}/dirty.csv",
    log:
        f"{LOGS}/dirty_table.log",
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
