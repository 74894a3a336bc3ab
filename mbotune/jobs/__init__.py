"""Studies that run detached on a cluster, as Ray jobs or on Slurm."""
