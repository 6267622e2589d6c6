rule bases:
    input:
        recorded=f"{AUTHORS}/bridge.csv",
    output:
        f"{RESULTS}/bases.csv",
        f"{RESULTS}/bases_authors.csv",
        f"{RAW}/bases.npz",
    log:
        f"{LOGS}/bases.log",
    conda:
        TREK_ENV
    params:
        settings=config["bases"],
    script:
        "../../experiments/studies/bases.py"


rule bases_figure:
    input:
        table=f"{RESULTS}/bases.csv",
        theirs=f"{RESULTS}/bases_authors.csv",
        picture=f"{RAW}/bases.npz",
    output:
        figure("fig3_bases"),
    log:
        f"{LOGS}/bases_figure.log",
    conda:
        TREK_ENV
    script:
        "../../experiments/figures/bases.py"
