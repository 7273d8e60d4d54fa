#!/bin/sh
# Our commands run on RANKS ranks; anything else, such as `python3 script.py`, runs as given.
if ! grep -qw avx2 /proc/cpuinfo; then
    unset NUMBA_CPU_NAME NUMBA_CPU_FEATURES
fi
# The official image's PYTHONPATH ends in a colon. An empty entry means the working folder, where a
# mounted checkout would shadow the installed package and its compiled loops.
if [ -n "${PYTHONPATH:-}" ]; then
    PYTHONPATH=$(printf %s "$PYTHONPATH" | sed 's/::*/:/g; s/^://; s/:$//')
fi
case "${1:-}" in
solve | demo) [ "${RANKS:-1}" -gt 1 ] && exec mpirun -n "$RANKS" nonlocal-dolfinx "$@" ;;
new | info | -*) ;;
*) exec "$@" ;;
esac
exec nonlocal-dolfinx "$@"
