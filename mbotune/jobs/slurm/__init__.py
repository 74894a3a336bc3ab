"""Studies on Slurm: a row of jobs, each of which starts Ray on its nodes and goes on with the study."""
