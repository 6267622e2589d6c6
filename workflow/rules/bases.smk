rule bases:
    input:
        code=code("studies.bases.run"),
    output:
        f"{RESULTS}/bases.csv",
        f"{RAW}/bases.npz",
    log:
        f"{LOGS}/bases.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=15,
    params:
        call="studies.bases.run",
        settings=config["bases"],
    script:
        SCRIPT


rule bases_figure:
    input:
        code=code("figures.bases.draw"),
        table=f"{RESULTS}/bases.csv",
        picture=f"{RAW}/bases.npz",
    output:
        figure("fig3_bases"),
    log:
        f"{LOGS}/bases_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.bases.draw",
    script:
        SCRIPT
