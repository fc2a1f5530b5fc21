"""Small statistical fits in the coordinates that people have, to be judged in clean ones."""
