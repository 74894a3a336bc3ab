"""Studies on Slurm: a row of jobs, each of which starts Ray on its nodes and goes on with the study.

On the login node, `queueing` hands the jobs to sbatch, and a `SlurmJob` follows them. In each job, `allocation` runs on
the first node. It reads the job's `grants`, and has `nodes` start one `node` of Ray on each. The two sides speak
through a `JobFolder`.
"""
