# shellcheck shell=bash
# Installs the pinned Python and npm packages under target/tools. Sourced after packages.sh.
# Each set keeps a copy of its pins, and is installed afresh when they change.

TOOLS=$PWD/target/tools

need_python_tools() {
  local venv=$TOOLS/python pins=tests/interop/requirements.txt
  if ! cmp -s "$pins" "$venv/requirements.txt" || [[ ! -x $venv/bin/python ]]; then
    need_packages python3 python3-venv
    echo "Installing the Python packages of $pins" >&2
    python3 -m venv --clear "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --requirement "$pins"
    cp "$pins" "$venv/"
  fi
  export PATH=$venv/bin:$PATH PYTHONPYCACHEPREFIX=$TOOLS/cache/python
}

# need_node_tools SOURCE NAME: the packages that the folder SOURCE pins, in a folder of their own.
need_node_tools() {
  local folder=$TOOLS/$2 pins=$1/package-lock.json
  need_command node nodejs
  if ! cmp -s "$pins" "$folder/installed-lock.json"; then
    need_command npm npm
    echo "Installing the npm packages of $pins" >&2
    mkdir -p "$folder"
    cp "$1/package.json" "$pins" "$folder/"
    npm ci --prefix "$folder" --ignore-scripts --no-audit --no-fund --loglevel error >&2
    cp "$pins" "$folder/installed-lock.json"
  fi
  export PATH=$folder/node_modules/.bin:$PATH NODE_PATH=$folder/node_modules
}
