#!/usr/bin/env bash
# Installs oxcard as a stranger would, and runs its main jobs in an empty folder.
#
#   scripts/check-install.sh git [ROOT]       from this repository's last commit
#   scripts/check-install.sh package [ROOT]   from the crates that `cargo package --workspace` builds
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$(realpath -m "${2:-$work/root}")

case ${1:-} in
git)
    # Cargo cannot fetch from a shallow clone, so the last commit gets a repository of its own.
    git init -q "$work/repository"
    git archive HEAD | tar -x -C "$work/repository"
    git -C "$work/repository" add -A
    git -C "$work/repository" -c user.name=oxcard -c user.email= commit -qm "The tree to install"
    cargo install --force --locked --root "$root" --git "file://$work/repository" oxcard
    ;;
package)
    cargo package --workspace --no-verify --target-dir "$work/target"
    for crate in "$work"/target/package/*.crate; do tar -xzf "$crate" -C "$work"; done
    # The kernels are on no registry yet, so the packaged crate stands in for one.
    kernels=$(echo "$work"/oxcard-kernels-*)
    cargo install --force --root "$root" --path "$work"/oxcard-[0-9]* --config "patch.crates-io.oxcard-kernels.path='$kernels'"
    ;;
*)
    sed -n '2,5s/^# \?//p' "$0" >&2
    exit 2
    ;;
esac

mkdir "$work/empty"
cd "$work/empty"
"$root/bin/oxcard" run
"$root/bin/oxcard" compare cost239
