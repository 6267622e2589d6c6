PICTURED = ("outcomes", "covariates", "derivatives", "surfaces", "learning")


rule manual_figures:
    input:
        **{page: f"docs/{page}.md" for page in PICTURED},
        code=jobs.sources("figures.manual.draw"),
    output:
        expand(f"{FIGURES}/manual/{{page}}.png", page=PICTURED),
    log:
        f"{LOGS}/manual_figures.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="figures.manual.draw",
    script:
        SCRIPT
