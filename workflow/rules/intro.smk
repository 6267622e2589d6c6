rule intro:
    input:
        code=code("studies.intro.run"),
    output:
        f"{RESULTS}/intro.csv",
        f"{RESULTS}/intro_cost.csv",
        f"{RAW}/intro.npz",
    log:
        f"{LOGS}/intro.log",
    conda:
        TREK_ENV
    threads: ALONE
    resources:
        mem_mb=4000,
        runtime=10,
    params:
        call="studies.intro.run",
        settings=config["intro"],
    script:
        SCRIPT


rule intro_figure:
    input:
        code=code("figures.intro.draw"),
        table=f"{RESULTS}/intro.csv",
        cost=f"{RESULTS}/intro_cost.csv",
        picture=f"{RAW}/intro.npz",
    output:
        figure("fig1_dense_curves"),
    log:
        f"{LOGS}/intro_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.intro.draw",
    script:
        SCRIPT
