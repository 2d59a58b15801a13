#!/usr/bin/env bash
# Install into fresh environments outside the checkout, and run the main job in each.
# Usage: scripts/check-install.sh [sdist] [wheel] [git]     ("git" installs the last commit)
source "$(dirname "$0")/common.sh"

copy_sources "$scratch/sources"
"$python" -m venv "$scratch/builder"
"$scratch/builder/bin/pip" install build

for kind in ${@:-sdist wheel git}; do
    echo "== $kind"
    case $kind in
    sdist | wheel)
        "$scratch/builder/bin/python" -m build "--$kind" --outdir "$scratch/dist-$kind" "$scratch/sources" \
            >"$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
        package=$(echo "$scratch/dist-$kind"/*)
        ;;
    git) package="git+file://$repository" ;;
    *) echo "unknown kind '$kind'; choose from sdist, wheel and git" >&2; exit 2 ;;
    esac
    "$python" -m venv "$scratch/$kind"
    "$scratch/$kind/bin/pip" install --no-cache-dir "$package"
    solve "$scratch/$kind/bin/python"
done
