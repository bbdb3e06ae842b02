# Sourced by the other tools. `prepare EXTRAS PACKAGE...` installs the Debian packages that are missing, and puts
# mcastd with those extras into .venv. It leaves the shell in the checkout, with .venv on its PATH.
# `install_packages PACKAGE...` only installs those Debian packages.

install_packages() {
    local apt=
    start_installing "$@"
    [[ -z $apt ]] || wait "$apt"
}

# If any package is missing, this leaves apt-get running, with its process ID in $apt.
start_installing() {
    local package missing=() as_root=()
    if command -v dpkg-query >/dev/null; then
        for package in "$@"; do
            dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
        done
    fi
    if ((${#missing[@]})); then
        echo "Installing ${missing[*]}" >&2
        if ((EUID)); then
            command -v sudo >/dev/null || { echo "Run as root: apt-get install ${missing[*]}" >&2; exit 1; }
            as_root=(sudo)
        fi
        "${as_root[@]}" apt-get update -qq >&2
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null &
        apt=$!
    fi
}

prepare() {
    local extras=$1 stamp apt=
    shift
    cd "$(dirname "${BASH_SOURCE[0]}")/.."

    start_installing openvswitch-switch iproute2 ethtool util-linux python3-venv "$@"
    if [[ -n $apt && -z $(find_python) ]]; then # with a Python, pip runs while apt-get does
        wait "$apt" && apt=
    fi

    stamp=.venv/installed-$({ pwd; echo "$extras"; cat pyproject.toml; } | cksum | cut -d' ' -f1)
    if [[ ! -e $stamp ]]; then
        echo "Installing mcastd into .venv" >&2
        [[ -x .venv/bin/pip ]] || make_venv
        .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$extras" >&2
        touch "$stamp"
    fi
    [[ -z $apt ]] || wait "$apt"
    export PATH=$PWD/.venv/bin:$PATH:/usr/sbin:/sbin
}

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        if "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
}

make_venv() {
    local python
    python=$(find_python)
    [[ -z $python ]] || { "$python" -m venv .venv; return; }
    echo "mcastd needs Python 3.11 or later, with its venv module. Install one, or name it in PYTHON." >&2
    exit 1
}
