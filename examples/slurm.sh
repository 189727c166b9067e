#!/bin/bash
#SBATCH --ntasks=64 --time=01:00:00
# One job holds the whole Dask cluster. If it meets its time limit, submit it again, and the sweep resumes.
address="tcp://$(hostname):8786"
dask scheduler --port 8786 &
srun dask worker "$address" --nthreads 1 &
zobench run sweep=paper_pricing parallel=dask parallel.address="$address" parallel.timeout=300
