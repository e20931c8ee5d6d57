"""A lab under seeded faults; see docs/soak.md."""
