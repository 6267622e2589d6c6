# Every rule at a toy scale, written beside the committed results rather than over them.
results: scratch/results
figures: scratch/figures
peers: recorded
threads: 1
intro: {design: {n: 40, points: 20}, seeds: 3, timing: {repeats: 1}}
lcurve: {seeds: 3}
bases: {design: {n: 20}, seeds: 2}
benchmark: {estimators: [trek-blocks, CovIterSolvers, fdapace], n: [25], r: [10], timing: {repeats: 1}}
montecarlo: {seeds: 3}
sandwich: {turns: 1}
accuracy: {estimators: [trek-default, face.sparse], seeds: 1}
complete: {estimators: [trek-default, fpca.face], seeds: 1}
realdata: {estimators: [trek-default, face.sparse], sets: [orange, sleep]}
robustness: {n: 40, seeds: 1}
dirty: {seeds: 1, designs: [{process: monte-carlo, n: 20, points: [5, 15], noise: 0.1, grid: 21}]}
coverage: {seeds: 1, peer_seeds: 1, designs: [{process: monte-carlo, n: 20, points: [3, 6], noise: 0.3, grid: 41}]}
awkward: {studies: 3}
inference: {designs: 3, draws: 1, redraws: 1, most_subjects: 30}
outcomes: {n: 30, seeds: 1}
families: {n: 20, seeds: 1, sets: [bacteria], dense: [20, 40]}
repeats: {n: 12, seeds: 1, trials: 1}
questions: {treatment: 1, placebo: 1, growth: 1, surface: 0, liver: 0}
precision: {subjects: [20], visits: [3], seeds: 1}
growth: {scale: 0.05}
limits: {scale: 0.002, timing: {repeats: 1}, only: [dense, small]}
