"""A port's `description`: where it is shown, and that it changes nothing else."""

import pytest

from mcastd.cli.render import render
from mcastd.config.file import ConfigError, load_config
from mcastd.lab import shapes
from tests.support.failures import GROUP, start
from tests.support.world import World

DENIED = "239.9.9.9"
RULE = f'[[rule]]\naction = "deny"\nto = "send"\ngroups = ["{DENIED}"]\n'


def described(name, text, more=""):
    return f'[[port]]\nname = "{name}"\ndescription = "{text}"\n{more}\n'


def descriptions(world):
    return {row["port"]: row["description"] for row in world.view("ports") if row["description"]}


def test_it_is_listed_with_ports_viewers_and_links_and_stays_text(capsys):
    text = "[red]Sala 101[/] <b>ü</b>"
    config = described("*-h*", f" {text} ") + described("s1-h1", "") + described("s1-s2", "Duct A", 'kind = "trunk"')
    world = World(shapes.from_links((1, 2)), config=config)
    start(world, "h2")
    assert descriptions(world) == {"s1-s2": "Duct A", "s2-h2": text}
    assert world.view("links")[0]["descriptions"] == ["Duct A", None]
    for name in ("ports", "viewers"):
        render(name, world.view(name))
        assert {"s2-h2" in line for line in capsys.readouterr().out.splitlines() if text in line} == {True}


def test_a_reload_that_changes_only_descriptions_sends_nothing_and_disturbs_no_member():
    def config(text):
        return RULE + described("*", text) + '[[port]]\nname = "s2-h2"\nlag = "bond"\n'

    world = World(shapes.ring(3), config=config("before"))
    start(world, "h2", "h3")
    world.hosts["h1"].send(DENIED)
    world.drain()
    members = world.view("members")
    heard = [len(host.heard) for host in world.hosts.values()]
    world.flow_mods.clear()
    world.reload(config("after"))
    world.drain()
    assert (set(descriptions(world).values()), descriptions(world)["bond"]) == ({"after"}, "after")
    assert (world.flow_mods, world.view("members")) == ([], members)
    assert [len(host.heard) for host in world.hosts.values()] == heard
    assert world.viewers(world.hosts["h1"], GROUP) == {"h2", "h3"}


@pytest.mark.parametrize(
    ("value", "words"),
    [("101", "text in quotes"), ('"a\\nb"', "one line"), ('"\\u001b[2J"', "no control"), (f'"{"x" * 201}"', "at most")],
)
def test_a_bad_one_is_a_config_error(tmp_path, value, words):
    path = tmp_path / "mcastd.toml"
    path.write_text(f"[[port]]\ndescription = {value}\n")
    with pytest.raises(ConfigError, match=rf"port\[0\].description: .*{words}"):
        load_config(path)


def test_a_trunk_may_have_one(tmp_path):
    path = tmp_path / "mcastd.toml"
    path.write_text(described("eth1", "To the core", 'kind = "trunk"'))
    assert load_config(path).port[0].description == "To the core"
