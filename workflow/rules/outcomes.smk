rule outcomes:
    input:
        code=code("studies.outcomes.run"),
    output:
        f"{RAW}/outcomes-{{estimator}}.csv",
    log:
        f"{LOGS}/outcomes-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: ALONE
    resources:
        mem_mb=6000,
        runtime=45,
    params:
        call="studies.outcomes.run",
        settings=config["outcomes"],
        peers=config["peers"],
    script:
        SCRIPT


rule outcomes_table:
    input:
        code=code("jobs.joined"),
        parts=per_estimator("outcomes"),
    output:
        f"{RESULTS}/outcomes.csv",
    log:
        f"{LOGS}/outcomes_table.log",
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
