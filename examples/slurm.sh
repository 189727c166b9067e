#!/bin/bash
#SBATCH --ntasks=64 --time=01:00:00
# One job holds the whole Dask cluster. If it meets its time limit, submit it again, and the sweep resumes.
set -euo pipefail

# Dask runs any code that it is sent. So every connection must show this job's key, which only you can read.
# The working folder must be one that all nodes share.
private=$(mktemp -d "$PWD/.dask-XXXXXX")
trap 'rm -rf "$private"; kill $(jobs -p) 2> /dev/null' EXIT
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=zobench \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2> /dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$private/cert.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
done
# Dask's web pages ask for no key, so there are none.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'
common=(--protocol tls --scheduler-file "$private/scheduler.json" --no-dashboard --dashboard-address 127.0.0.1:0)

dask scheduler --host "$(hostname)" --port 0 "${common[@]}" &
until address=$(grep -o 'tls://[^"]*' "$private/scheduler.json" 2> /dev/null); do
    kill -0 $!  # ends the job if the scheduler could not start
    sleep 1
done
srun dask worker --nthreads 1 "${common[@]}" &
zobench run sweep=paper_pricing parallel=dask parallel.address="$address" parallel.timeout=300
