rule realdata:
    input:
        code=code("studies.realdata.run"),
    output:
        f"{RAW}/realdata-{{estimator}}.csv",
    log:
        f"{LOGS}/realdata-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: 1
    resources:
        mem_mb=6000,
        runtime=45,
    params:
        call="studies.realdata.run",
        settings=config["realdata"],
        peers=config["peers"],
    script:
        SCRIPT


rule realdata_table:
    input:
        code=code("jobs.joined"),
        parts=per_estimator("realdata"),
    output:
        f"{RESULTS}/realdata.csv",
    log:
        f"{LOGS}/realdata_table.log",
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
