import os


rule sandwich:
    output:
        f"{RESULTS}/sandwich.csv",
    log:
        f"{LOGS}/sandwich.log",
    conda:
        TREK_ENV
    threads: ALONE
    params:
        settings=config["sandwich"],
    script:
        "../../experiments/studies/sandwich.py"


rule solver_accuracy:
    output:
        f"{RESULTS}/solver_accuracy.csv",
    log:
        f"{LOGS}/solver_accuracy.log",
    conda:
        TREK_ENV
    params:
        settings={name: config["accuracy"][name] for name in ("designs", "seeds")},
    script:
        "../../experiments/studies/solver_accuracy.py"


rule package_cost:
    output:
        f"{RAW}/package_cost-{{estimator}}.csv",
    log:
        f"{LOGS}/package_cost-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: ALONE
    resources:
        mem_mb=10000,
    params:
        settings={name: config[name] for name in ("intro", "montecarlo", "growth")},
        peers=config["peers"],
    script:
        "../../experiments/studies/package_cost.py"


rule claims:
    input:
        **tables("intro", "intro_cost", "lcurve", "bases", "montecarlo", "montecarlo_cost"),
        **tables("benchmark", "accuracy", "solver_accuracy", "growth", "sandwich"),
        **tables("lcurve_authors", "bases_authors", "package_cost"),
        template="experiments/claims/template.md",
    output:
        report(f"{RESULTS}/claims.md", caption="../report/claims.rst", category="Reports"),
        f"{RESULTS}/provenance.csv",
    log:
        f"{LOGS}/claims.log",
    conda:
        TREK_ENV
    params:
        figures=os.path.relpath(FIGURES, RESULTS),
    script:
        "../../experiments/claims/report.py"
