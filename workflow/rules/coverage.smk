rule coverage:
    input:
        code=code("studies.coverage.run"),
    output:
        f"{RAW}/coverage-{{estimator}}.csv",
    log:
        f"{LOGS}/coverage-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: 1
    resources:
        mem_mb=6000,
        runtime=45,
    params:
        call="studies.coverage.run",
        settings=config["coverage"],
        peers=config["peers"],
    script:
        SCRIPT


rule coverage_table:
    input:
        code=code("jobs.joined"),
        parts=per_estimator("coverage"),
    output:
        f"{RESULTS}/coverage.csv",
    log:
        f"{LOGS}/coverage_table.log",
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
