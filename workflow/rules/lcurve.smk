rule lcurve:
    input:
        code=code("studies.lcurve.run"),
    output:
        f"{RESULTS}/lcurve.csv",
        f"{RAW}/lcurve.npz",
    log:
        f"{LOGS}/lcurve.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="studies.lcurve.run",
        settings=config["lcurve"],
    script:
        SCRIPT


rule lcurve_figure:
    input:
        code=code("figures.lcurve.draw"),
        table=f"{RESULTS}/lcurve.csv",
        picture=f"{RAW}/lcurve.npz",
    output:
        figure("fig2_early_stopping"),
    log:
        f"{LOGS}/lcurve_figure.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.lcurve.draw",
    script:
        SCRIPT
