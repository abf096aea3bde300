"""Expanding rings around a burst (section 10), fitted as any number of dust screens."""
