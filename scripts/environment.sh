# Sourced by the other scripts. `use_environment NAME EXTRAS [PACKAGE...]` makes the virtual
# environment NAME at the top of the checkout, or reuses it, and puts it first on PATH.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Keeps, of pip's output, a short line for each step.
brief_pip() {
    local first second _
    while read -r first second _; do
        case "$first $second" in
        "Collecting "*) echo "  fetching ${second%%[<>=~!]*}" ;;
        "Installing collected") echo "  installing them" ;;
        esac
    done >&2
}

use_environment() {
    local environment=$checkout/$1 extras=$2 wanted
    shift 2
    wanted="$checkout $extras $* $(cksum <"$checkout/pyproject.toml")"
    if [ "$(cat "$environment/installed" 2>/dev/null)" != "$wanted" ]; then
        echo "Setting up $environment, which takes a minute or two the first time" >&2
        "${PYTHON:-python3}" -m venv "$environment"
        (cd "$checkout" && "$environment/bin/python" -m pip install -e ".$extras" "$@") | brief_pip
        echo "$wanted" >"$environment/installed"
    fi
    export PATH=$environment/bin:$PATH
    # Bytecode is cached, as it is for an installed wheel.
    unset PYTHONDONTWRITEBYTECODE
}
