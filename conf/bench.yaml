# framemend-bench. The suites are the files in suite/.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

only: null  # A suite or a list of them. null is all but the slow ones; all is those too.
slow: [experiments, live, papers, recordings, repair, scaling, startup, trials]  # The suites whose names end in _quality are slow too.
by_name: [chromium]  # These need more than the package, and run only when they are named.
data: null  # A folder with video/, stills/, traces/, faces/ and davis/; null uses the built-in clip.
device: auto
threads: null
frames: 60  # Of most clips; some suites take a multiple of it.
repeats: 3
out: null  # A folder that keeps the runs behind the quality suites, with their reports.

hydra:
  output_subdir: null
  run:
    dir: .
  help:
    template: |
      Speed and memory beside their peers, as ratios in one run.

      framemend-bench [only=[SUITE,...]] [data=DIR] [device=auto|cpu|cuda]

      The suites are described in docs/performance.md. Settings:
      $CONFIG
