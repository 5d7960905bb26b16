"""The part of a plant that is known: its equations, and how they are stepped."""
