rule montecarlo:
    input:
        code=code("studies.montecarlo.run"),
    output:
        f"{RAW}/montecarlo.csv",
        f"{RESULTS}/montecarlo_cost.csv",
    log:
        f"{LOGS}/montecarlo.log",
    conda:
        TREK_ENV
    threads: ALONE
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="studies.montecarlo.run",
        settings=config["montecarlo"],
    script:
        SCRIPT


rule montecarlo_table:
    input:
        code=code("studies.montecarlo.summarize"),
        table=f"{RAW}/montecarlo.csv",
    output:
        f"{RESULTS}/montecarlo.csv",
    log:
        f"{LOGS}/montecarlo_table.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="studies.montecarlo.summarize",
    script:
        SCRIPT


rule montecarlo_figure:
    input:
        code=code("figures.montecarlo.draw"),
        table=f"{RAW}/montecarlo.csv",
    output:
        figure("fig5_monte_carlo"),
    log:
        f"{LOGS}/montecarlo_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.montecarlo.draw",
    script:
        SCRIPT
