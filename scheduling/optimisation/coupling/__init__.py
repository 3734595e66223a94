"""Rules of the model that bind several assets together, stated on their ports."""
