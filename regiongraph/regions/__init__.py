"""Region graphs, their counting numbers and beliefs, and the cycles that they are made of."""
