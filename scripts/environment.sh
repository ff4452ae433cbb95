# Sourced by the other scripts. `use_environment NAME EXTRAS [PACKAGE...]` makes the virtual
# environment NAME at the top of the checkout, or reuses it, and puts it first on PATH.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_environment() {
    local environment=$checkout/$1 extras=$2 wanted
    shift 2
    wanted="$checkout $extras $* $(cksum <"$checkout/pyproject.toml")"
    if [ "$(cat "$environment/installed" 2>/dev/null)" != "$wanted" ]; then
        echo "Setting up $environment" >&2
        "${PYTHON:-python3}" -m venv "$environment"
        (cd "$checkout" && "$environment/bin/python" -m pip install -qq -e ".$extras" "$@")
        echo "$wanted" >"$environment/installed"
    fi
    export PATH=$environment/bin:$PATH
    # Bytecode is cached, as it is for an installed wheel.
    unset PYTHONDONTWRITEBYTECODE
}
