#!/usr/bin/env bash
# Make a virtual environment that sees Debian's PETSc, SLEPc and MPI, installing those if need be.
# Usage: debian-venv.sh FOLDER [real|complex|64-real]
set -euo pipefail
venv=$1
build=${2:-real}

packages=(
    "python3-petsc4py-$build" "python3-slepc4py-$build" python3-mpi4py python3-scipy python3-venv
    python3-dev openmpi-bin libopenblas0-pthread gcc libc6-dev pkg-config
)
missing=()
for package in "${packages[@]}"; do
    if [[ $(dpkg-query -W -f='${Status}' "$package" 2>/dev/null) != *" installed" ]]; then
        missing+=("$package")
    fi
done
if ((${#missing[@]})); then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

# Debian's bindings are built for Debian's Python, which need not be the first on PATH.
/usr/bin/python3 -m venv --system-site-packages "$venv"
python=$venv/bin/python
paths=$("$python" -c 'import site; print(site.getsitepackages()[0])')/debian-petsc.pth

# They also lie off its path, in one folder for each build.
dpkg-query -W -f='${Depends}\n' "${packages[@]:0:2}" | grep -oE 'python3-(petsc|slepc)4py[^ ,]*' |
    sort -u | xargs dpkg -L | grep -E '^/usr/lib/(petsc|slepc)dir/.*/dist-packages$' | sort -u \
    >"$paths"
# Open MPI cannot start in an environment that has no PATH.
echo 'import os; os.environ.setdefault("PATH", os.defpath)' >>"$paths"

# And they are compiled against Debian's NumPy, so pip must leave that version alone.
"$python" -c 'import numpy; print("numpy==" + numpy.__version__)' >"$venv/constraints.txt"
"$python" -m pip install --quiet --constraint "$venv/constraints.txt" meson-python meson ninja
