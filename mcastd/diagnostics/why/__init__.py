"""Why a host gets a group's streams, or doesn't: a verdict in one sentence, what to do next, and the evidence."""
