# The paper's scale. workflow/schemas/settings.yaml describes every entry.
results: results
figures: paper_figures
peers: timed
threads: 6

intro:
  design: {process: integrated-brownian-motion, n: 1000, points: 400, noise: 0.1}
  seeds: 40
  iterations: 8
  timing: {repeats: 3, seconds: 120, memory_gb: 8}

lcurve:
  design: {process: brownian-motion, n: 100, points: 20, noise: 0.01}
  seeds: 200
  iterations: 100

bases:
  design: {process: brownian-bridge, n: 100, points: [10, 12], noise: 0.1}
  seeds: 100
  spaces: [[BSpline, 10], [BSpline, 20], [GaussianKernel, 2], [GaussianKernel, 10], [LaplacianKernel, 1], [LaplacianKernel, 3]]

benchmark:
  estimators: [trek-moments, trek-blocks, trek-default, CovIterSolvers, fdapace, fpca.sc-1, fpca.sc-2, face.sparse, fdars]
  n: [25, 100, 1000]
  r: [10, 20, 100, 400]
  timing: {repeats: 5, enough: 3, seconds: 20, memory_gb: 8}
  caps: {trek-blocks: 120, CovIterSolvers: 120}

package_cost: {estimators: [CovIterSolvers]}

montecarlo:
  n: [100, 400]
  noise: [0.01, 0.1]
  seeds: 200

sandwich:
  turns: 31
  # Of F in F C Fᵀ: r × p for a dictionary, p × r for its adjoint, and r × r for a kernel.
  shapes: [[10, 10], [20, 10], [100, 10], [400, 10], [10, 20], [10, 100], [10, 400], [20, 20], [100, 100], [400, 400]]

accuracy:
  estimators: [trek-default, trek-lcurve, trek-ridge, fdapace, fdapace-gcv, fpca.sc-2, face.sparse, face.sparse-2]
  seeds: 20
  designs:
    - {process: monte-carlo, n: 100, points: [5, 15], noise: 0.1, grid: 101}
    - {process: monte-carlo, n: 400, points: [5, 15], noise: 0.1, grid: 101}
    - {process: monte-carlo, n: 200, points: [2, 5], noise: 0.5, grid: 101}
    - {process: brownian-motion, n: 100, points: [5, 15], noise: 0.01, grid: 101}
    - {process: brownian-bridge, n: 100, points: [10, 12], noise: 0.1, grid: 101}
    - {process: ornstein-uhlenbeck, n: 200, points: [3, 6], noise: 0.5, grid: 101}

complete:
  estimators: [trek-default, trek-lcurve, trek-ridge, fdapace, fpca.sc-2, fpca.face, fpca.face-100]
  seeds: 20
  designs:
    - {process: monte-carlo, n: 100, points: 40, noise: 1.0, grid: 40}
    - {process: brownian-motion, n: 100, points: 120, noise: 0.1, grid: 120}
    - {process: ornstein-uhlenbeck, n: 30, points: 120, noise: 0.5, grid: 120}

realdata:
  estimators: [trek-default, trek-lcurve, trek-ridge, fdapace, fdapace-sparse, fdapace-gcv, fpca.sc-2,
               fpca.face, fpca.face-100, face.sparse, face.sparse-2, lines]
  sets: [chicks, cigarettes, coma, crime, epilepsy, exercise, grunfeld, houses, lifespan, milk, orange, orthodont, pigs,
         platelets, rats, sleep, soybean, spruce, theophylline, traffic, unemployment, violence]

robustness:
  n: 400
  seeds: 10

dirty:
  seeds: 10
  designs:
    - {process: monte-carlo, n: 200, points: [5, 15], noise: 0.1, grid: 101}
    - {process: monte-carlo, n: 200, points: [4, 8], noise: 0.3, grid: 101}
    - {process: brownian-motion, n: 200, points: [5, 15], noise: 0.1, grid: 101}
    - {process: monte-carlo, n: 30, points: [5, 15], noise: 0.3, grid: 101}

coverage:
  estimators: [trek-default, ccb.fpc]
  seeds: 100
  peer_seeds: 5
  designs:
    - {process: monte-carlo, n: 20, points: [3, 6], noise: 0.3, grid: 41}
    - {process: monte-carlo, n: 40, points: [2, 4], noise: 0.3, grid: 41}
    - {process: monte-carlo, n: 100, points: [2, 3], noise: 0.3, grid: 41}
    - {process: monte-carlo, n: 100, points: [5, 10], noise: 0.3, grid: 41}
    - {process: brownian-motion, n: 20, points: [3, 6], noise: 0.2, grid: 41}
    - {process: brownian-motion, n: 100, points: [5, 10], noise: 0.2, grid: 41}

awkward:
  studies: 1000

inference: {designs: 300, draws: 3, redraws: 24, most_subjects: 100000}

outcomes:
  estimators: [trek-joint, trek-separate, mfaces]
  n: 150
  seeds: 10

families:
  estimators: [trek-family, trek-gaussian, bfpca]
  n: 300
  seeds: 10
  sets: [ascites, spiders, wheezing, respiratory, bacteria, seizures, traffic, bilirubin, houses]
  dense: [500, 1440]

repeats: {estimators: [trek-default, mfpca.face], n: 150, seeds: 10, trials: 400}

questions: {treatment: 300, placebo: 300, growth: 50, surface: 10, liver: 5}

precision: {subjects: [20, 100, 500], visits: [3, 6, 20], seeds: 20}

growth:
  scale: 1.0

limits:
  scale: 1.0
  timing: {repeats: 9, enough: 10, seconds: 1200, memory_gb: 12}
