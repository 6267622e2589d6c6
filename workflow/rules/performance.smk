"""The long studies of the library, which the target `performance` makes and the default one does not."""


rule robustness:
    output:
        f"{RESULTS}/robustness.csv",
    log:
        f"{LOGS}/robustness.log",
    conda:
        TREK_ENV
    params:
        settings=config["robustness"],
    script:
        "../../experiments/studies/robustness.py"


rule dirty:
    output:
        f"{RESULTS}/dirty.csv",
    log:
        f"{LOGS}/dirty.log",
    conda:
        TREK_ENV
    params:
        settings=config["dirty"],
    script:
        "../../experiments/studies/dirty.py"


rule awkward:
    output:
        f"{RESULTS}/awkward.csv",
    log:
        f"{LOGS}/awkward.log",
    conda:
        TREK_ENV
    params:
        settings=config["awkward"],
    script:
        "../../experiments/studies/awkward.py"


rule inference:
    output:
        f"{RESULTS}/inference.csv",
    log:
        f"{LOGS}/inference.log",
    conda:
        TREK_ENV
    params:
        settings=config["inference"],
    script:
        "../../experiments/studies/inference.py"


rule questions:
    output:
        f"{RESULTS}/questions.csv",
    log:
        f"{LOGS}/questions.log",
    conda:
        TREK_ENV
    params:
        settings=config["questions"],
    script:
        "../../experiments/studies/questions.py"


rule coverage:
    output:
        f"{RAW}/coverage-{{estimator}}.csv",
    log:
        f"{LOGS}/coverage-{{estimator}}.log",
    conda:
        PEERS_ENV
    params:
        settings=config["coverage"],
        peers=ACCURACY_PEERS,
    script:
        "../../experiments/studies/band_coverage.py"


rule outcomes:
    output:
        f"{RAW}/outcomes-{{estimator}}.csv",
    log:
        f"{LOGS}/outcomes-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: ALONE
    params:
        settings=config["outcomes"],
        peers=ACCURACY_PEERS,
    script:
        "../../experiments/studies/outcomes.py"


rule families:
    output:
        f"{RAW}/families-{{estimator}}.csv",
    log:
        f"{LOGS}/families-{{estimator}}.log",
    conda:
        PEERS_ENV
    threads: ALONE
    params:
        settings=config["families"],
        peers=ACCURACY_PEERS,
    script:
        "../../experiments/studies/families.py"


rule repeats:
    output:
        f"{RAW}/repeats-{{estimator}}.csv",
    log:
        f"{LOGS}/repeats-{{estimator}}.log",
    conda:
        PEERS_ENV
    params:
        settings=config["repeats"],
        peers=ACCURACY_PEERS,
    script:
        "../../experiments/studies/repeats.py"


rule precision:
    output:
        f"{RESULTS}/precision.csv",
    log:
        f"{LOGS}/precision.log",
    conda:
        TREK_ENV
    params:
        settings=config["precision"],
    script:
        "../../experiments/studies/precision.py"


rule limits:
    output:
        f"{RESULTS}/limits.csv",
    log:
        f"{LOGS}/limits.log",
    conda:
        PEERS_ENV
    threads: ALONE
    resources:
        mem_mb=12000,
    params:
        settings=config["limits"],
        peers=config["peers"],
    script:
        "../../experiments/studies/limits.py"


rule performance_report:
    input:
        **tables(*COMPARISONS, "robustness", "dirty", "awkward", "inference", "questions", "precision", "limits"),
    output:
        report(f"{RESULTS}/performance.md", caption="../report/performance.rst", category="Reports"),
    log:
        f"{LOGS}/performance_report.log",
    conda:
        TREK_ENV
    script:
        "../../experiments/performance.py"
