"""A fabric with two planes. s1, s2 and s3 are leaves, s4 is the red spine and s5 the blue one."""

from mcastd.lab import shapes


def switch(number, plane):
    return f'[[switch]]\ndpid = {number}\nname = "s{number}"\nplane = "{plane}"\n'


LEAF_SPINE = shapes.from_links(*((leaf, spine) for leaf in (1, 2, 3) for spine in (4, 5)))
SPINES = switch(4, "red") + switch(5, "blue")
