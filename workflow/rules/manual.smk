PICTURED = ("outcomes", "families", "repeats", "covariates", "derivatives", "surfaces", "learning", "tutorial")


rule manual_figures:
    input:
        **{page: f"docs/{page}.md" for page in PICTURED},
    output:
        expand(f"{FIGURES}/manual/{{page}}.png", page=[*PICTURED, "tutorial-2", "tutorial-3"]),
    log:
        f"{LOGS}/manual_figures.log",
    conda:
        TREK_ENV
    script:
        "../../experiments/figures/manual.py"


rule readme_figure:
    output:
        f"{FIGURES}/manual/readme.png",
    log:
        f"{LOGS}/readme_figure.log",
    conda:
        TREK_ENV
    script:
        "../../experiments/figures/readme.py"
