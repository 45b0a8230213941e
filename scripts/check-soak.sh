#!/usr/bin/env bash
# Runs a short soak and has promtool check its metrics, then merges the shards of a soak and of a run under mpirun.
# Needs curl, jq, promtool and Open MPI. Set OXCARD to check a binary other than the debug build.
set -euo pipefail
# shellcheck source=scripts/shards.sh
source "$(dirname "$0")/shards.sh"

"$OXCARD" soak --duration 5min --metrics 0 --out alone >summary 2>log &
started=($!)
has_met_faults() {
    url=$(sed -n 's/^metrics: //p' log) && [[ $url ]] &&
        curl -fsS --noproxy '*' --max-time 10 "$url" >metrics &&
        awk '/^oxcard_faults_total/ { faults += $NF } END { exit faults < 200 }' metrics
}
await has_met_faults
promtool check metrics <metrics
kill -TERM "${started[0]}"
wait "${started[0]}" || fail "the soak failed: $(cat summary log)"
started=()
"$OXCARD" report alone/*.json

mpi=(timeout 300 mpirun --allow-run-as-root --oversubscribe -n 2)
"${mpi[@]}" "$OXCARD" soak --duration 2s --out night >/dev/null
check_soak_shards night
check_run_shards "${mpi[@]}"
echo "promtool accepts the metrics, and shards under mpirun merge"
