rule limits:
    input:
        code=code("studies.limits.run"),
    output:
        f"{RAW}/limits.csv",
    log:
        f"{LOGS}/limits.log",
    conda:
        PEERS_ENV
    threads: ALONE
    resources:
        mem_mb=12000,
        runtime=30,
    params:
        call="studies.limits.run",
        settings=config["limits"],
        peers=config["peers"],
    script:
        SCRIPT


rule limits_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/limits.csv",
    output:
        f"{RESULTS}/limits.csv",
    log:
        f"{LOGS}/limits_table.log",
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


rule limits_figure:
    input:
        code=code("figures.limits.draw"),
        table=f"{RESULTS}/limits.csv",
    output:
        figure("fig8_limits"),
    log:
        f"{LOGS}/limits_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.limits.draw",
    script:
        SCRIPT
