#!/usr/bin/env bash
# Starts a Slurm cluster of two nodes in a network namespace of its own, and merges the shards of a soak and of a run
# under srun, and of configs/soak.sbatch. Needs root, jq, iproute2, and Debian's slurmctld, slurmd and slurm-client.
# Set OXCARD to check a binary other than the debug build.
set -euo pipefail
# shellcheck source=scripts/shards.sh
source "$(dirname "$0")/shards.sh"

if [[ ${1:-} != --in-namespace ]]; then
    # With process ids of its own too, no daemon or job can outlive the script.
    OXCARD=$OXCARD unshare --net --pid --mount-proc --kill-child "$root/scripts/check-slurm.sh" --in-namespace
    exit
fi

# Slurm resolves no name on a host whose only address is loopback's.
ip link set lo up
ip link add slurm0 type veth peer name slurm1
ip address add 192.0.2.1/24 dev slurm0
ip link set slurm0 up

mkdir bin state spool-{a,b}
ln -s "$OXCARD" bin/oxcard
export PATH=$scratch/bin:$PATH SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost
AuthType=auth/none
CredType=cred/none
SlurmUser=root
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool-%n
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=a NodeHostname=localhost NodeAddr=127.0.0.1 Port=6821 CPUs=2
NodeName=b NodeHostname=localhost NodeAddr=127.0.0.1 Port=6822 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
CONF

slurmctld -D >>log 2>&1 &
started+=($!)
for node in a b; do
    slurmd -D -N $node >>log 2>&1 &
    started+=($!)
done
both_nodes_idle() { [[ $(sinfo -h -t idle -o %D 2>/dev/null) == 2 ]]; }
await both_nodes_idle

srun=(timeout 300 srun -n 2)
"${srun[@]}" oxcard soak --duration 10s --out night >/dev/null
check_soak_shards night
check_run_shards "${srun[@]}"

job=$(timeout 300 sbatch --parsable --wait --nodes 2 --output batch.out "$root/configs/soak.sbatch" 2s) ||
    fail "the batch job failed: $(cat batch.out)"
grep -q '^PASS .* of 2 shards' batch.out || fail "the batch job merged nothing: $(cat batch.out)"
check_soak_shards "soak-$job"
echo "shards under srun and sbatch merge"
