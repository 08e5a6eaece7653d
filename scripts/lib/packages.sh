# shellcheck shell=bash
# Installs system packages. Sourced by the other scripts.

BUILD_PACKAGES=(build-essential pkg-config libclang-dev libxmlsec1-dev libxml2-dev libssl-dev libpq-dev)
BUILD_LIBRARIES=(xmlsec1 libxml-2.0 openssl libpq)

# Package scripts ask this program before they start a service. Exit status 101 forbids it.
SERVICE_POLICY=/usr/sbin/policy-rc.d

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

has_command() {
  command -v "$1" >/dev/null
}

has_apt() {
  has_command apt-get && has_command dpkg-query
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  else
    sudo "$@"
  fi
}

# Puts the machine's own policy, if it has one, back afterwards.
without_starting_services() (
  saved=$SERVICE_POLICY.saved-by-sealgate
  if [[ -e $SERVICE_POLICY ]]; then
    as_root mv "$SERVICE_POLICY" "$saved"
    trap 'as_root mv "$saved" "$SERVICE_POLICY"' EXIT
  else
    trap 'as_root rm -f "$SERVICE_POLICY"' EXIT
  fi
  printf '#!/bin/sh\nexit 101\n' | as_root tee "$SERVICE_POLICY" >/dev/null
  as_root chmod 755 "$SERVICE_POLICY"
  "$@"
)

# need_packages NAME...: without apt it only names them, and whatever needs a missing one fails later.
need_packages() {
  if ! has_apt; then
    echo "This system has no apt. Assuming that it has its equivalents of: $*" >&2
    return
  fi

  local package missing=()
  for package in "$@"; do
    if ! dpkg-query --show --showformat '${db:Status-Status}\n' "$package" 2>/dev/null |
      grep -qx installed; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0

  if ((EUID != 0)) && ! has_command sudo; then
    fail "Some system packages are missing and there is no sudo. As root, run:" \
      "  apt-get install ${missing[*]}"
  fi
  echo "Installing system packages: ${missing[*]}" >&2
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  as_root "${apt[@]}" update >&2 || echo "Could not refresh every package list; trying anyway." >&2
  without_starting_services as_root "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >&2
}

# need_command COMMAND PACKAGE: for programs that people often install by other means than apt.
need_command() {
  has_command "$1" || need_packages "$2"
}

need_build_tools() {
  has_command cargo || fail "Sealgate is built with Rust, and cargo is not on PATH. See https://rustup.rs."
  if has_apt; then
    need_packages "${BUILD_PACKAGES[@]}"
  elif ! pkg-config --exists "${BUILD_LIBRARIES[@]}" 2>/dev/null; then
    fail "Install this system's equivalents of these Debian packages, then try again:" \
      "  ${BUILD_PACKAGES[*]}"
  fi
}
