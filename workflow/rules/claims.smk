rule claims:
    input:
        code=code("claims.report.write"),
        template="experiments/claims/template.md",
        intro=f"{RESULTS}/intro.csv",
        intro_cost=f"{RESULTS}/intro_cost.csv",
        lcurve=f"{RESULTS}/lcurve.csv",
        bases=f"{RESULTS}/bases.csv",
        benchmark=f"{RESULTS}/benchmark.csv",
        montecarlo=f"{RESULTS}/montecarlo.csv",
        montecarlo_cost=f"{RESULTS}/montecarlo_cost.csv",
        accuracy=f"{RESULTS}/accuracy.csv",
        realdata=f"{RESULTS}/realdata.csv",
        robustness=f"{RESULTS}/robustness.csv",
        dirty=f"{RESULTS}/dirty.csv",
        coverage=f"{RESULTS}/coverage.csv",
        awkward=f"{RESULTS}/awkward.csv",
        outcomes=f"{RESULTS}/outcomes.csv",
        questions=f"{RESULTS}/questions.csv",
        growth=f"{RESULTS}/growth.csv",
        limits=f"{RESULTS}/limits.csv",
    output:
        report(f"{RESULTS}/claims.md", caption="../report/claims.rst", category="Reports"),
        report(f"{RESULTS}/performance.md", caption="../report/performance.rst", category="Reports"),
        f"{RESULTS}/provenance.csv",
    log:
        f"{LOGS}/claims.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="claims.report.write",
    script:
        SCRIPT


rule record:
    """Not part of `all`: keeps this run's peer measurements for machines that lack the peers."""
    input:
        **{study: f"{RESULTS}/{study}.csv" for study in COMPARISONS},
        code=code("provenance.record"),
    output:
        f"{RAW}/recorded.md",
    log:
        f"{LOGS}/record.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="provenance.record",
    script:
        SCRIPT
