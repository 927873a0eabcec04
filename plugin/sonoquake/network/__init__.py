"""From picks to events: coincidence, association, location, magnitude and network reasoning."""
