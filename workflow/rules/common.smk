"""Names that the rules share."""

import sys
from pathlib import Path

sys.path.insert(0, workflow.basedir)  # Snakemake hands this path on to the scripts
from experiments import jobs

RESULTS, FIGURES = config["results"], config["figures"]
RAW, LOGS = f"{RESULTS}/raw", f"{RESULTS}/logs"
TREK_ENV, PEERS_ENV = (f"{workflow.basedir}/envs/{name}.yaml" for name in ("trek", "peers"))
ACCURACIES = ("accuracy", "complete", "realdata", "coverage", "outcomes", "families", "repeats")
COMPARISONS = ("benchmark", "package_cost", *ACCURACIES)  # studies with a table for each estimator
AUTHORS = "results/recorded/authors"
PAPER = ("intro", "lcurve", "bases", "benchmark", "montecarlo")  # the rule files of the paper's own figures

# A peer's errors do not depend on the machine and take long to compute, so by default they come from its record.
ACCURACY_PEERS = "recorded" if config["peers"] == "timed" else config["peers"]

# A timed job takes every core that Snakemake was given, however few the machine has, so that nothing runs beside it.
ALONE = max(workflow.resource_settings.cores or 1, config["threads"])


def track_imports(step):
    """Add what a rule's script imports to its input, so that editing any of it reruns the rule."""
    script = Path(str(step.basedir), step.script).resolve()

    def files(wildcards):
        ours = wildcards.get("estimator", "trek").startswith("trek")
        return jobs.sources(script, library=ours)

    step.set_input(code=files)


def tables(*names):
    return {name: f"{RESULTS}/{name}.csv" for name in names}


def per_estimator(study):
    return [f"{RAW}/{study}-{name}.csv" for name in config[study]["estimators"]]


def figure(name):
    caption = Path(workflow.basedir, "workflow", "report", f"{name}.rst")
    options = {"caption": str(caption)} if caption.exists() else {}
    return [report(f"{FIGURES}/{name}.png", category="Figures", **options), f"{FIGURES}/{name}.pdf"]


def made_by(wanted):
    """The files of the rules in each rule file whose name is `wanted`.

    Logs and raw files are among them: they are not committed, so a fresh clone recomputes every table.
    """
    files = []
    for step in workflow.rules:
        if not wanted(Path(step.snakefile).stem):
            continue
        if step.name in COMPARISONS:
            files += per_estimator(step.name)
        elif not step.has_wildcards():
            files += [*step.output, *step.log]
    return [str(path) for path in files]


def announce_missing_peers():
    from experiments.estimators import needs_of
    from experiments.provenance import runnable

    names = sorted({name for study in COMPARISONS for name in config[study]["estimators"]})
    if absent := [name for name in names if not runnable(needs_of(name), config["peers"])]:
        logger.warning(f"Missing or switched off here, so drawn from results/recorded: {', '.join(absent)}.")
