"""From statistics to networks that have them."""
