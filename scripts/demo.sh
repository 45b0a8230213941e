#!/usr/bin/env bash
# Runs two-connections as six processes in network namespaces, sends ping and iperf3 through connection c1, and breaks
# things. It needs root, iproute2, iputils-ping, iperf3 and jq, and takes about a minute. OXCARD may name a binary.
set -euo pipefail
cd "$(dirname "$0")/.."
[ "$(id -u)" = 0 ] || { echo "making network namespaces needs root" >&2; exit 2; }
if [ -z "${OXCARD:-}" ]; then
    cargo build -q --release
    OXCARD=$PWD/target/release/oxcard
fi

nodes=(S1 D1 S2 D2 A B)
spans=(S1-D1 S2-D2 S1-A S2-A A-B B-D1 B-D2)
work=$(mktemp -d)
declare -A pid

clean_up() {
    # shellcheck disable=SC2046
    kill $(jobs -p) 2>/dev/null || true
    wait 2>/dev/null
    for node in "${nodes[@]}"; do ip netns delete "oxcard-$$-$node" 2>/dev/null || true; done
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

at() { ip netns exec "oxcard-$$-$1" "${@:2}"; }
# As `at`, in the background. `$!` is then the command's own id.
spawn() { ip netns exec "oxcard-$$-$1" "${@:2}" & }
link() { ip -n "oxcard-$$-${1%-*}" link set "$1" "$2"; }
fail() { echo "FAILED: $*" >&2; tail -n 20 "$work"/*.log >&2; exit 1; }

start() {
    spawn "$1" "$OXCARD" node two-connections --node "$1" --peers "$work/peers.toml" --duration 5min \
        --rate 50M --frame-bytes 1400 "${@:2}" >"$work/$1.txt" 2>>"$work/$1.log"
    pid[$1]=$!
}

# Waits until the last thing that D1 and S1 have said of their ends is $1.
await() {
    for _ in $(seq 200); do
        if tail -n 1 "$work/D1.log" | grep -q "is $1" && tail -n 1 "$work/S1.log" | grep -q "is $1"; then return; fi
        sleep 0.1
    done
    fail "the ends never became $1"
}

# Pings across c1 every 10 ms, $1 times, while it runs the rest of its arguments. Sets `lost`.
pinging() {
    spawn S1 timeout 60 ping -q -i 0.01 -c "$1" -W 3 192.168.77.2 >"$work/ping.txt"
    local ping=$!
    sleep 1
    "${@:2}"
    kill -0 $ping || fail "the pings ended too soon"
    wait $ping || true
    lost=$(awk '/transmitted/ { print $1 - $4 }' "$work/ping.txt")
    echo "   $lost of $1 pings lost"
}

cut_primary() { link S1-D1 down; await recovering; sleep 1; link S1-D1 up; await up; }
kill_junction() { kill -KILL "${pid[A]}"; wait "${pid[A]}" 2>/dev/null || true; await unprotected; start A; await up; }
cut_both() { link S1-D1 down; link A-B down; await down; link S1-D1 up; link A-B up; await up; }

# A namespace for each node, and a veth pair for each span.
for node in "${nodes[@]}"; do ip netns add "oxcard-$$-$node"; done
for number in "${!spans[@]}"; do
    span=${spans[number]}
    ip link add "$span" netns "oxcard-$$-${span%-*}" type veth peer name "$span" netns "oxcard-$$-${span#*-}"
    echo "[spans.$span]" >>"$work/peers.toml"
    host=0
    for node in "${span%-*}" "${span#*-}"; do
        address=10.77.$number.$((++host))
        at "$node" ip address add "$address/24" dev "$span"
        at "$node" ip link set "$span" up
        echo "$node = \"$address:7000\"" >>"$work/peers.toml"
    done
done
host=0
for node in S1 D1; do
    at $node ip tuntap add client mode tap
    at $node ip address add "192.168.77.$((++host))/24" dev client
    at $node ip link set client up
done

echo "1. Frames too large for these 1,500-byte links are refused"
at A "$OXCARD" node two-connections --node A --peers "$work/peers.toml" --duration 1s 2>"$work/refusal.txt" && fail "they were not"
grep -- "--frame-bytes 1408 fits" "$work/refusal.txt" || fail "the size that fits was not named"

start S1 --tap c1@S1=client
start D1 --tap c1@D1=client
for node in S2 D2 A B; do start $node; done
await up
at S1 ping -q -c 1 -w 10 192.168.77.2 >/dev/null || fail "no ping came through"

echo "2. The primary's link goes down and comes back, under ping and iperf3"
spawn D1 timeout 60 iperf3 --server --one-off --bind 192.168.77.2 >/dev/null
sleep 0.5
spawn S1 timeout 60 iperf3 --client 192.168.77.2 --time 12 --json >"$work/iperf.json"
iperf=$!
sleep 6
pinging 800 cut_primary
[ "$lost" = 0 ] || fail "pings were lost"
wait $iperf || fail "iperf3 did not finish"
jq -r '"   TCP carried \(.end.sum_received.bits_per_second / 1e6 | round) Mb/s"' "$work/iperf.json"
jq -e '.intervals[-3:] | map(.sum.bytes) | add > 0' "$work/iperf.json" >/dev/null || fail "TCP did not go on"

echo "3. Junction A is killed and restarted, and the primary is cut again"
pinging 1000 eval 'kill_junction; cut_primary'
[ "$lost" = 0 ] || fail "pings were lost"

echo "4. The primary and the protection go down together"
pinging 600 cut_both
[ "$lost" -gt 0 ] || fail "nothing was lost, so the steps above prove nothing"

kill "${pid[D1]}"
wait "${pid[D1]}" || fail "D1 did not pass"
printf '\nWhat D1 said:\n\n'
cat "$work/D1.log" <(echo) "$work/D1.txt"
