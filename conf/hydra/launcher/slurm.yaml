# One Slurm job for each run. Needs framemend[slurm].
defaults:
  - submitit_slurm
name: framemend
timeout_min: 60
cpus_per_task: 2
mem_gb: 4
gpus_per_node: null
partition: null
array_parallelism: 64
