# shellcheck shell=bash
# What jobs/quickstart, tests/run and .ci/run share: installing Debian packages and building. Source it.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
cores=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)

# Installs those of the named Debian packages that are missing. On other systems CMake says what is missing.
install_packages() {
  command -v apt-get >/dev/null || return 0
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID == 0)); then
    echo "Installing with apt-get: ${missing[*]}" >&2
  elif command -v sudo >/dev/null; then
    echo "Installing with sudo apt-get: ${missing[*]}" >&2
    as_root=(sudo)
  else
    echo "Packages are missing, and there is no sudo. Have root run: apt-get install ${missing[*]}" >&2
    echo "To use libraries from elsewhere, see docs/install.md." >&2
    return 1
  fi
  # One unreachable source fails the update, though the others may have all that is needed.
  "${as_root[@]}" apt-get update -qq >&2 || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Installs what the build needs and the named packages, unless the user has chosen a PETSc of their own.
install_stack() {
  local prefixes=${CMAKE_PREFIX_PATH:+$CMAKE_PREFIX_PATH:}
  if [[ -n ${PETSC_DIR:-} ]] ||
    PKG_CONFIG_LIBDIR=${prefixes//:/\/lib\/pkgconfig:} pkg-config --exists PETSc 2>/dev/null; then
    echo "Using the PETSc that the environment names; installing nothing." >&2
    return 0
  fi
  # PETSc's package accepts the slow reference BLAS; leave alone a machine that has any OpenBLAS.
  local blas=(libopenblas0-serial)
  if compgen -G '/usr/lib/*/libopenblas.so.0' >/dev/null; then blas=(); fi
  install_packages gcc make cmake pkgconf libslepc-real-dev "${blas[@]}" "$@"
}

# Usage: build FOLDER TARGET [CMAKE OPTION...]
build() {
  cmake -S "$root" -B "$1" "${@:3}" >&2
  cmake --build "$1" --target "$2" --parallel "$cores" >&2
}
