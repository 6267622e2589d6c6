# R and the peers. Create it with `conda env create -n trek-peers -f envs/peers.yaml`, and run Snakemake inside it.
# mfaces is not among these: without it, its rows are drawn from results/recorded.
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - r-base>=4.2
  - r-fdapace=0.6.0
  - r-refund=0.1_38
  - r-face=0.1_8
  - rpy2>=3.5.17
  - pip
  - pip:
      - -r requirements.txt
