# snakemake --profile workflow/profiles/quick
configfile: experiments/settings/quick.yaml
cores: 2
rerun-incomplete: true
