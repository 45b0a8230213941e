#!/usr/bin/env bash
# Holds `--library` to real libraries and to C kernels with known faults. For x86-64; needs cc, jq, and Debian's libisal2,
# libnettle8, libjerasure2 and liberasurecode1. OXCARD names the binary.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

digests() { "$OXCARD" run tree --frame-bytes 1001 --json "$@" | jq -ec '[.verdict, .warnings, .flows[].digest]'; }
built_in=$(digests)
for library in libisal.so.2 libnettle.so.8 libJerasure.so.2 liberasurecode.so.1; do
    for symbol in $("$OXCARD" selftest --library $library --json | jq -er 'select(.verdict == "pass").coverage[].symbol' || echo none); do
        [ "$(digests --library $library --symbol "$symbol")" = "$built_in" ]
        echo "$library: $symbol passes, and gives the built-in digests"
    done
done

cc -O2 -shared -fPIC tests/fixtures/kernels.c -o "$work/kernels.so"
expect() {
    local status=0
    "$OXCARD" selftest --library "$work/kernels.so" --symbol "${@:2}" >"$work/report.txt" || status=$?
    echo "${*:2}: $(head -n 1 "$work/report.txt")"
    [ $status = "$1" ]
}
for symbol in zero_shortcut big_path only_32 shared_scratch past_array clobbers_rbx; do expect 1 $symbol; done
expect 1 bit_count --long
expect 0 needs_multiple_of_32 --multiple 32
expect 0 refuses_empty --min-length 1
expect 0 up_to_16_sources --max-sources 16
expect 0 moves_pointers
