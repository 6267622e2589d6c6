rule growth:
    input:
        code=code("studies.growth.run"),
    output:
        f"{RAW}/growth.csv",
    log:
        f"{LOGS}/growth.log",
    conda:
        TREK_ENV
    threads: ALONE
    resources:
        mem_mb=3000,
        runtime=10,
    params:
        call="studies.growth.run",
        settings=config["growth"],
    script:
        SCRIPT


rule growth_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/growth.csv",
    output:
        f"{RESULTS}/growth.csv",
    log:
        f"{LOGS}/growth_table.log",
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


rule growth_figure:
    input:
        code=code("figures.growth.draw"),
        table=f"{RESULTS}/growth.csv",
    output:
        figure("fig7_growth"),
    log:
        f"{LOGS}/growth_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.growth.draw",
    script:
        SCRIPT
