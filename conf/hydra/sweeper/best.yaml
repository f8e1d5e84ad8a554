# Optuna's search for the best objective, whether more or less of its metric is better. Needs framemend[optuna].
defaults:
  - optuna
direction: ${best_direction:}
n_trials: 20
n_jobs: 1
sampler:
  seed: 0
