"""SCMLEvo and SCMLEvoPar: a population on each island, and rumours between islands."""
