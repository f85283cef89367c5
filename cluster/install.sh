#!/bin/sh
# Run on every node by `ray up`. Installs the wheel or the checkout in ~/advectnet-source, and any
# packages named as arguments, into ~/advectnet-env.
set -eu
environment=$HOME/advectnet-env
project=$HOME/advectnet-source
wheel=$(ls -t "$project"/advectnet-*.whl 2>/dev/null | head -n 1)
project=${wheel:-$project}

test -x "$environment/bin/pip" || "${PYTHON:-python3}" -m venv "$environment"
# All nodes need the same Ray, also one that joins weeks later.
"$environment/bin/pip" install --quiet "$project[s3]" "ray[default]==2.61.0" "$@"
# pip would keep an earlier build that has the same version number.
"$environment/bin/pip" install --quiet --force-reinstall --no-deps "$project"

# The launcher looks for `ray` and `python` in an interactive shell.
line='export PATH="$HOME/advectnet-env/bin:$PATH"'
grep -qsxF "$line" "$HOME/.bashrc" || printf '\n%s\n' "$line" >> "$HOME/.bashrc"
