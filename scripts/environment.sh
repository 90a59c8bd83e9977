# Sourced by the other scripts: `prepare EXTRAS` makes .venv and installs the project into it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
# Nothing is byte-compiled while installing, so Python must be able to keep what it imports.
unset PYTHONDONTWRITEBYTECODE

prepare() {
    local stamp=$venv/installed$1
    cmp -s "$root/pyproject.toml" "$stamp" && return
    echo "Installing fwcode into $venv ..." >&2
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet --no-compile --editable "$root$1" >&2
    cp "$root/pyproject.toml" "$stamp"
    # Each of these includes those after it.
    [ "$1" != "[dev]" ] || cp "$stamp" "$venv/installed[test]"
    [ "$1" = "" ] || cp "$stamp" "$venv/installed"
}
