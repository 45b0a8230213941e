#!/usr/bin/env bash
# Runs the kernel tests, selftest and a run with every kind of fault for AArch64 under qemu, and compares the run's
# counts and digests with this host's. It says nothing of ARM's speed. For Debian on x86-64; needs root once, for apt.
set -euo pipefail
cd "$(dirname "$0")/.."
target=aarch64-unknown-linux-gnu

if rustup target list --installed 2>/dev/null | grep -qx $target; then
    if ! command -v qemu-aarch64 >/dev/null || ! command -v aarch64-linux-gnu-gcc >/dev/null; then
        apt-get -q update
        apt-get -qy install qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    fi
    cross() {
        CARGO_BUILD_TARGET=$target CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
            CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" cargo "$@"
    }
else
    cross() { scripts/neon-under-qemu.sh "$@"; }
fi
# Optimising the command takes longer than it saves here. The kernels have a profile of their own, and stay optimised.
arm() { CARGO_PROFILE_DEV_OPT_LEVEL=0 cross "$@"; }

arm test -p oxcard-kernels
arm run -- selftest --kernel neon

run=(run two-connections --scenario bad-fibre --rate 2G --frame-bytes 1499 --cut A-B@56ms+1ms --json)
results() { grep -E '"(verdict|digest|delivered|recovered|lost|damaged)"'; }
on_arm=$(arm run -q -- "${run[@]}")
# This is the binary that the tests use. `cargo run` picks other features for the dependencies, and would build another.
cargo test -q --workspace --no-run
here=$("${CARGO_TARGET_DIR:-target}/debug/oxcard" "${run[@]}")
grep -q '"kernel": "neon"' <<<"$on_arm"
diff <(results <<<"$on_arm") <(results <<<"$here")
echo "NEON gives this host's $(grep -c '"digest"' <<<"$on_arm") digests"
