#!/bin/sh
# Install a built wheel and a git URL of the last commit, each into a new environment outside the
# checkout, and run the commands there on two ranks. It takes some minutes, so it is not a test.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

git clone --quiet "$root" clone
"$root/.venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir wheels ./clone
for source in "$(echo wheels/*.whl)[binary]" \
    "nonlocal-dolfinx[binary] @ git+file://localhost$scratch/clone"; do
    "$root/.venv/bin/python" -m venv --clear env
    env/bin/python -m pip install --quiet "$source"
    (
        PATH="$scratch/env/bin:$PATH"
        cd "$(mktemp -d "$scratch/run.XXXXXX")"
        nonlocal-dolfinx info
        for command in "new problem.toml" "solve problem.toml" "demo obstacle"; do
            # shellcheck disable=SC2086
            timeout 600 mpirun -n 2 nonlocal-dolfinx $command
        done
        ls out.png out.vtu out/bump.png out/bump.vtu
    )
done
echo "Both installations work."
