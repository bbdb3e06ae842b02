"""The reader of pages must notice a page that is wrong."""

import pytest

from tests.manual.pages import Step, open_shell, shows, steps


def test_every_command_of_a_page_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```toml\nkey = 1\n```\n"
        "```console\n$ cat > file <<'END'\n$ text\nEND\n$ echo one \\\n  two\none two\n```\n"
        "  ```sh\n  # a comment\n  true\n  ```\n"
    )
    assert steps(page) == [
        Step("cat > file <<'END'\n$ text\nEND", ""),
        Step("echo one \\\n  two", "one two\n"),
        Step("true", None),
    ]


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("98 received, 0 lost", "1203   received, 0 lost ", True),
        ("98 received, 0 lost", "98 received, 10 lost", False),
        ("98 received, 3 lost", "98 received, 0 lost", False),
        ("2026-03-02 09:13:28.108 at 191 kb/s", "2027-01-01 00:00:00.001 at 1.2 Mb/s", True),
        ("at 191 kb/s", "at 0 b/s", False),
        ("from 10.0.0.1", "from 10.0.0.2", False),
        ("one\n...\nfour", "one\ntwo\nthree\nfour", True),
        ("one\nfour", "one\ntwo\nfour", False),
        ("one ... four", "one two\nthree four", False),
        ("", "a warning", False),
        ("tree tag 0e:6d:63:65:3d:68", "tree tag 0e:6d:63:91:08:03", True),
        ("09:12:41 02:00:00:00:00:05", "07:17:30 02:00:00:00:00:05", True),
        ("09:12:41 02:00:00:00:00:05", "09:12:41 02:00:00:00:00:06", False),
    ],
)
def test_only_what_varies_may_differ(shown, printed, is_same):
    assert shows(shown, printed) == is_same


@pytest.mark.parametrize("step", [Step("false", None), Step("false", "...\n"), Step("echo one", "two\n")])
def test_a_command_that_fails_or_prints_something_else_fails_the_test(tmp_path, step):
    with open_shell(tmp_path) as shell, pytest.raises(AssertionError, match="but the page has"):
        shell.check(step)
