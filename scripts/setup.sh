#!/bin/sh
# Make .venv with the package, a binary DOLFINx and the test tools, and see that gmsh loads.
# Set PYTHON to choose the interpreter. --with-compiler adds a C compiler, and --with-docs Sphinx.
set -eu
cd "$(dirname "$0")/.."

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    pyenv_versions="${PYENV_ROOT:-${HOME:-}/.pyenv}/versions"
    for candidate in ${PYTHON:-} python3.12 python3.13 python3 python3.14 \
        "$pyenv_versions"/3.1[2-9]*/bin/python "$(uv python find '>=3.12' 2>/dev/null)"; do
        if suitable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.12 or newer is needed. Get one with 'uv python install 3.12'," \
        "'pyenv install 3.12' or your package manager, then run make again" \
        "(or: make PYTHON=/path/to/python)." >&2
    return 1
}

apt_install() {
    as_root=
    [ "$(id -u)" = 0 ] || as_root=sudo
    echo "Installing system packages: $*"
    command -v apt-get >/dev/null && $as_root apt-get update -qq &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}

# pip would only say that it finds no matching version of the binary DOLFINx or of gmsh.
check_platform() {
    system="$(uname -s) on $(uname -m)"
    libc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || libc="no glibc"
    minor=$(echo "$libc" | sed -n 's/^glibc 2\.\([0-9]*\).*/\1/p')
    if [ "$system" != "Linux on x86_64" ] || [ "${minor:-0}" -lt 34 ]; then
        echo "The binary DOLFINx that make installs needs Linux on x86-64 with glibc 2.34 or" \
            "newer, but this is $system with $libc. PyPI has no gmsh for Linux on ARM either." >&2
        echo "Get both from conda-forge (fenics-dolfinx 0.11 and python-gmsh) and run" \
            "'pip install .', or use Docker. See docs/install.md." >&2
        exit 1
    fi
}

check_platform

if ! suitable .venv/bin/python || [ ! -x .venv/bin/pip ]; then
    python=$(find_python)
    "$python" -m venv --clear .venv || {
        echo "Could not make a virtual environment. On Debian or Ubuntu, install python3-venv." >&2
        exit 1
    }
fi

options=" $* "
asked() {
    case "$options" in *" $1 "*) ;; *) return 1 ;; esac
}

# The second argument keeps a copy of the pyproject.toml that these extras were installed from.
install_extras() {
    cmp -s pyproject.toml "$2" && return
    echo "Installing the extras $1 into .venv; this takes a minute or two."
    .venv/bin/python -m pip install --quiet --editable ".[$1]"
    cp pyproject.toml "$2"
}

install_extras binary,dev .venv/installed.toml
if asked --with-docs; then
    install_extras docs .venv/installed-docs.toml
fi

if ! .venv/bin/python -c 'import gmsh' 2>/dev/null; then
    libraries="libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
    # shellcheck disable=SC2086
    apt_install $libraries && .venv/bin/python -c 'import gmsh' || {
        echo "gmsh needs these libraries (Debian's names); install them and run make again:" \
            "$libraries" >&2
        exit 1
    }
fi

# DOLFINx compiles UFL forms and expressions, which the tests use; the first demo does not.
if asked --with-compiler && ! command -v cc >/dev/null; then
    apt_install gcc libc6-dev || { echo "The tests need a C compiler; install gcc." >&2; exit 1; }
fi
