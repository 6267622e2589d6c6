# snakemake --profile workflow/profiles/slurm, with the extra [slurm] installed.
# Add your site's names with --default-resources slurm_account=... slurm_partition=...
executor: slurm
jobs: 50
cores: 6
latency-wait: 60
set-resources:  # timed jobs get a node to themselves
  intro: &alone {slurm_extra: "'--exclusive'"}
  benchmark: *alone
  montecarlo: *alone
  growth: *alone
  sandwich: *alone
  outcomes: *alone
  families: *alone
  limits: *alone
