"""What `simulate` can run. Each module repeats the experiment of one or two papers, and returns rows of results."""

from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]
