"""`mcastctl completion`.

Each script hands the line so far to `mcastctl completion SHELL --line`, and takes what that prints as data. Click's own
scripts won't do: its one for bash breaks SWITCH:PORT and IPv6 addresses at the colon, and expands each candidate.
"""

import shlex
from contextlib import suppress

import click
from click.shell_completion import ShellComplete

from mcastd.cli.options import examples

_FILES = "<files>"
_SCRIPTS = {
    "bash": r"""
_mcastctl() {
    local line=${COMP_LINE:0:COMP_POINT} name
    local word=${line##*[[:space:]]}
    local kept=${word%"$2"}  # bash replaces only what follows a colon or an equals sign
    COMPREPLY=()
    while IFS= read -r name; do
        if [[ $name == '<files>' ]]; then
            compopt -o default
        else
            COMPREPLY+=("${name#"$kept"}")
        fi
    done < <("${1/#\~/$HOME}" completion bash --line "$line" 2>/dev/null)
}
complete -F _mcastctl mcastctl
""",
    "zsh": r"""
#compdef mcastctl
_mcastctl() {
    local line="${words[1,CURRENT-1]} $PREFIX"
    local -a names
    names=(${(f)"$("${words[1]/#\~/$HOME}" completion zsh --line "$line" 2>/dev/null)"})
    if [[ $names[1] == '<files>' ]]; then
        compset -P '--*='
        _files
    else
        compadd -a names
    fi
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then
    _mcastctl "$@"
else
    compdef _mcastctl mcastctl
fi
""",
    "fish": r"""
function __mcastctl_complete
    set -l program (commandline -opc)[1]
    set -l names ($program completion fish --line (commandline -cp | string collect) 2>/dev/null)
    if test "$names[1]" = '<files>'
        __fish_complete_path (commandline -ct)
    else
        string join \n -- $names
    end
end
complete --command mcastctl --no-files --arguments '(__mcastctl_complete)'
""",
}


@click.command(
    epilog=examples(
        "completion bash > ~/.local/share/bash-completion/completions/mcastctl",
        'completion zsh > "${fpath[1]}/_mcastctl"',
        "completion fish > ~/.config/fish/completions/mcastctl.fish",
    )
)
@click.argument("shell", type=click.Choice(list(_SCRIPTS)))
@click.option("--line", hidden=True)
@click.pass_context
def completion(context: click.Context, shell: str, line: str | None) -> None:
    """Print the script for a shell's tab completion.

    It completes commands and options, and the names of switches, ports and groups that the daemon knows.
    """
    for text in [_SCRIPTS[shell].strip()] if line is None else _candidates(context, line):
        click.echo(text)


def _candidates(context: click.Context, line: str) -> list[str]:
    words: list[str] = []
    for quote in ("", "'", '"'):  # one may still be open
        with suppress(ValueError):
            words = words or shlex.split(f"{line}\0{quote}")  # the NUL keeps an empty last word
    if len(words) < 2:
        return []
    typed = words[-1].removesuffix("\0")
    option = typed[: typed.find("=") + 1] if typed.startswith("--") else ""
    completer = ShellComplete(context.find_root().command, {"obj": context.obj}, "mcastctl", "")
    items = completer.get_completions(words[1:-1], typed)
    return [option + item.value if item.type == "plain" else _FILES for item in items]
