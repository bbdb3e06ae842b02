"""The soak: a long, seeded history of upsets on real OVS, with checks on what they leave behind."""
