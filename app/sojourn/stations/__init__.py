"""The parts of a pool that a network shares, as the caller describes them. The simulator reads them too."""
