rule lcurve:
    input:
        recorded=f"{AUTHORS}/motion.csv",
    output:
        f"{RESULTS}/lcurve.csv",
        f"{RESULTS}/lcurve_authors.csv",
        f"{RAW}/lcurve.npz",
    log:
        f"{LOGS}/lcurve.log",
    conda:
        TREK_ENV
    params:
        settings=config["lcurve"],
    script:
        "../../experiments/studies/lcurve.py"


rule lcurve_figure:
    input:
        table=f"{RESULTS}/lcurve.csv",
        theirs=f"{RESULTS}/lcurve_authors.csv",
        picture=f"{RAW}/lcurve.npz",
    output:
        figure("fig2_early_stopping"),
    log:
        f"{LOGS}/lcurve_figure.log",
    conda:
        TREK_ENV
    script:
        "../../experiments/figures/lcurve.py"
