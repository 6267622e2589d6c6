rule accuracy:
    input:
        code=code("studies.accuracy.run"),
    output:
        f"{RAW}/accuracy-{{estimator}}.csv",
    log:
        f"{LOGS}/accuracy-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: 1
    resources:
        mem_mb=3000,
        runtime=90,
    params:
        call="studies.accuracy.run",
        settings=config["accuracy"],
        peers=config["peers"],
    script:
        SCRIPT


rule accuracy_table:
    input:
        code=code("jobs.joined"),
        parts=per_estimator("accuracy"),
    output:
        f"{RESULTS}/accuracy.csv",
    log:
        f"{LOGS}/accuracy_table.log",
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


rule accuracy_figure:
    input:
        code=code("figures.accuracy.draw"),
        table=f"{RESULTS}/accuracy.csv",
        real=f"{RESULTS}/realdata.csv",
    output:
        figure("fig6_accuracy"),
    log:
        f"{LOGS}/accuracy_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.accuracy.draw",
    script:
        SCRIPT
