# shellcheck shell=bash
# What check-soak.sh and check-slurm.sh share. Sourcing it builds oxcard, unless OXCARD names one, and enters a scratch
# folder. On exit that goes, and so do the processes listed in `started`.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
if [[ -z ${OXCARD:-} ]]; then
    OXCARD=$(cd "$root" && cargo build -q --bin oxcard --message-format json-render-diagnostics | jq -r '.executable // empty')
fi
OXCARD=$(realpath "$OXCARD")
scratch=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
cd "$scratch" || exit

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# Repeats a command until it succeeds, while every process in `started` lives.
await() {
    local pid deadline=$((SECONDS + 120))
    until "$@"; do
        for pid in "${started[@]}"; do
            kill -0 "$pid" 2>/dev/null || fail "a process ended before \"$*\" held: $(tail -n 20 log)"
        done
        ((SECONDS < deadline)) || fail "gave up waiting for \"$*\": $(tail -n 20 log)"
        sleep 0.5
    done
}

# The folder $1 holds two different soaks, which pass together and not apart.
check_soak_shards() {
    local shards=("$1"/*.json)
    [[ ${shards[*]} == "$1/shard-0-of-2.json $1/shard-1-of-2.json" ]] || fail "$1 holds ${shards[*]}"
    "$OXCARD" report "${shards[@]}"
    "$OXCARD" report "${shards[@]}" --json | jq -es '
        . as [$merged, $one, $other]
        | $one.flows[0].digest != $other.flows[0].digest and $one.faults > 0 and $other.faults > 0
          and $merged.faults == $one.faults + $other.faults
          and $merged.totals.sent == $one.totals.sent + $other.totals.sent' - "${shards[@]}" >/dev/null ||
        fail "the shards in $1 are alike, or do not add up"
    grep -q '^FAIL' <("$OXCARD" report "${shards[0]}") || fail "one shard of two passed alone"
}

# A run that the launcher "$@" splits in two merges into the whole run.
check_run_shards() {
    local run=(run cost239 --rate 20M) results='{verdict, totals, losses, flows}'
    "$@" "$OXCARD" "${run[@]}" --out parts >/dev/null
    "$OXCARD" report parts/shard-{0,1}-of-2.json --json | jq "$results" >merged
    "$OXCARD" "${run[@]}" --shard 0/1 --json | jq "$results" >whole
    diff whole merged || fail "the merged shards differ from the whole run"
    echo "the merged run has the whole run's $(grep -c '"digest"' whole) digests"
}
