# stagesurv run CONFIG --profile slurm. Account and partition go in the config, under
# execution.slurm. For other changes, copy this folder and give its path to --profile.
executor: slurm
# Most Slurm jobs in the queue at once.
jobs: 50
# Each retry doubles a job's memory and time.
retries: 2
# Slurm is polled this often, and down to a sixth as often while no job changes.
seconds-between-status-checks: 10
# Seconds to wait for files on a shared file system.
latency-wait: 60
