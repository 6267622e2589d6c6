rule benchmark:
    input:
        code=code("studies.benchmark.run"),
    output:
        f"{RAW}/benchmark-{{estimator}}.csv",
    log:
        f"{LOGS}/benchmark-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: ALONE
    resources:
        mem_mb=10000,
        runtime=45,
    params:
        call="studies.benchmark.run",
        settings=config["benchmark"],
        peers=config["peers"],
    script:
        SCRIPT


rule benchmark_table:
    input:
        code=code("jobs.joined"),
        parts=per_estimator("benchmark"),
    output:
        f"{RESULTS}/benchmark.csv",
    log:
        f"{LOGS}/benchmark_table.log",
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


rule benchmark_figure:
    input:
        code=code("figures.benchmark.draw"),
        table=f"{RESULTS}/benchmark.csv",
    output:
        figure("fig4_benchmark"),
    log:
        f"{LOGS}/benchmark_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.benchmark.draw",
    script:
        SCRIPT
