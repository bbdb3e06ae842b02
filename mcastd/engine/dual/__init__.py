"""Two live trees, red and blue, that keep each receiver's two paths apart. `search.py` tells how they are found."""
