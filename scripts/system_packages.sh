#!/usr/bin/env bash
# Installs the Debian packages that the tests use, where they are missing. Without one, its tests skip.
set -euo pipefail

missing=()
for package in chromium chromium-driver libgomp1 make mosquitto ngspice; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *" installed" ]] || missing+=("$package")
done
[[ ${#missing[@]} -gt 0 ]] || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
[[ $EUID -eq 0 ]] || apt=(sudo "${apt[@]}")
echo "Installing ${missing[*]}"
"${apt[@]}" update
"${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
