rule robustness:
    input:
        code=code("studies.robustness.run"),
    output:
        f"{RAW}/robustness.csv",
    log:
        f"{LOGS}/robustness.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        call="studies.robustness.run",
        settings=config["robustness"],
    script:
        SCRIPT


rule robustness_table:
    input:
        code=code("jobs.joined"),
        parts=f"{RAW}/robustness.csv",
    output:
        f"{RESULTS}/robustness.csv",
    log:
        f"{LOGS}/robustness_table.log",
    conda:
        TREK_ENV
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        call="jobs.joined",
    script:
        SCRIPT
