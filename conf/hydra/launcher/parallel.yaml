# Jobs side by side on this machine. Needs framemend[joblib].
defaults:
  - joblib
n_jobs: -1  # One job for each core.
