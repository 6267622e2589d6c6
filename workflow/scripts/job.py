"""Runs the function that a rule names in `params.call`, with its other parameters and its wildcards as arguments."""

import sys
import traceback
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

if __name__ == "__main__":
    job = globals()["snakemake"]
    sys.path.insert(0, str(Path.cwd()))
    from experiments import jobs

    arguments = dict(job.params.items()) | dict(job.wildcards.items())
    with open(job.log[0], "w", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
        try:
            jobs.run(arguments.pop("call"), arguments, dict(job.input.items()), list(job.output))
        except Exception:
            traceback.print_exc()
            raise
